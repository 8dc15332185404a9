"""Checks responses with python3-saml or lasso.

usage: validators.py python3-saml|lasso

Each line of input is JSON. The first describes the two parties. Each later one has a `response` in base64 and how many
`times` to check it, and is answered with the `name_id` or an `error`, and the `ms` that one check took.
"""

import json
import sys
import time
from collections.abc import Callable
from urllib.parse import urlsplit

Check = Callable[[str], str]


def python3_saml(parties: dict[str, str]) -> Check:
    from onelogin.saml2.response import OneLogin_Saml2_Response
    from onelogin.saml2.settings import OneLogin_Saml2_Settings

    settings = OneLogin_Saml2_Settings(
        {
            "strict": True,
            "sp": {
                "entityId": parties["sp_entity_id"],
                "assertionConsumerService": {"url": parties["acs_url"]},
                "privateKey": parties["sp_key"],
                "x509cert": parties["sp_certificate"],
            },
            "idp": {
                "entityId": parties["idp_entity_id"],
                "singleSignOnService": {"url": parties["sso_url"]},
                "x509cert": parties["idp_certificate"],
            },
            "security": {"wantMessagesSigned": True, "wantAssertionsSigned": True},
        }
    )
    acs = urlsplit(parties["acs_url"])
    request = {"https": "on", "http_host": acs.netloc, "script_name": acs.path}

    def check(encoded: str) -> str:
        response = OneLogin_Saml2_Response(settings, encoded)
        response.is_valid(request, parties["request_id"], raise_exceptions=True)
        response.get_attributes()
        return str(response.get_nameid())

    return check


def lasso_library(parties: dict[str, str]) -> Check:
    import lasso

    server = lasso.Server.newFromBuffers(parties["sp_metadata"], parties["sp_key"], None, parties["sp_certificate"])
    server.setEncryptionPrivateKeyWithPassword(parties["sp_key"], None)
    server.addProviderFromBuffer(lasso.PROVIDER_ROLE_IDP, parties["idp_metadata"])

    def check(encoded: str) -> str:
        login = lasso.Login(server)
        login.processAuthnResponseMsg(encoded)
        login.acceptSso()
        return str(login.nameIdentifier.content)

    return check


def main() -> None:
    check = {"python3-saml": python3_saml, "lasso": lasso_library}[sys.argv[1]](json.loads(sys.stdin.readline()))
    for order in map(json.loads, sys.stdin):
        start, answer = time.perf_counter(), {}
        try:
            for _ in range(order["times"]):
                answer = {"name_id": check(order["response"])}
        except Exception as error:
            answer = {"error": repr(error)}
        print(json.dumps({**answer, "ms": (time.perf_counter() - start) * 1000 / order["times"]}), flush=True)


if __name__ == "__main__":
    main()
