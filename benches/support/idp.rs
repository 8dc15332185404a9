//! The customers: their IdPs, their people, and the responses that sign those in.

use std::sync::LazyLock;

use chrono::Utc;
use ssobridge::testkit::crypto::certificate::Certificate;
use ssobridge::testkit::crypto::key_pair::KeyPair;
use ssobridge::testkit::model::identity::Attributes;
use ssobridge::testkit::saml::issue::{Draft, encrypt_assertion};
use ssobridge::testkit::xml::sign;

/// Nothing calls it: the driver answers for the IdP.
pub const SSO_URL: &str = "https://idp.test/sso";
/// With these, a response has 9 KB.
pub const GROUPS: usize = 16;
/// Okta and others write this on every value.
const TYPED_VALUE: &str = r#"<saml:AttributeValue xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="xs:string">"#;

/// Ten thousand keys would take a quarter of an hour to make, so all IdPs share one, and all connections another. The
/// bridge cannot profit from that: it keeps parsed keys by connection.
static IDP_KEY: LazyLock<KeyPair> = LazyLock::new(|| KeyPair::generate("idp", Utc::now()).unwrap());
pub static SP_KEY: LazyLock<KeyPair> = LazyLock::new(|| KeyPair::generate("sp", Utc::now()).unwrap());

pub struct Customer {
    /// Of the organization, and of its connection.
    pub id: String,
    pub key: KeyPair,
}

/// What an AuthnRequest says.
pub struct Asked<'a> {
    pub id: &'a str,
    pub sp_entity_id: &'a str,
    pub acs_url: &'a str,
}

impl Customer {
    pub fn new(n: usize) -> Self {
        let id = format!("customer-{n}");
        Self { key: KeyPair::self_signed(IDP_KEY.private.clone(), &id, Utc::now()).unwrap(), id }
    }

    pub fn domain(&self) -> String {
        format!("{}.test", self.id)
    }

    pub fn entity_id(&self) -> String {
        format!("https://idp.test/{}", self.id)
    }

    pub fn metadata(&self) -> String {
        let (entity_id, certificate) = (self.entity_id(), self.key.certificate.base64());
        format!(
            r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="{entity_id}">
  <IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
    <KeyDescriptor use="signing"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#">
      <X509Data><X509Certificate>{certificate}</X509Certificate></X509Data>
    </KeyInfo></KeyDescriptor>
    <SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="{SSO_URL}"/>
  </IDPSSODescriptor>
</EntityDescriptor>"#
        )
    }

    /// In no order, so that addresses land all over the indexes as real ones do.
    pub fn email(&self, person: usize) -> String {
        format!("{:08x}@{}", (person as u32).wrapping_mul(0x9e37_79b1), self.domain())
    }

    pub fn attributes(&self, person: usize, groups: usize) -> Attributes {
        let single = [("email", self.email(person)), ("firstName", "Given".into()), ("lastName", "Family".into())];
        let groups = (0..groups).map(|n| format!("Department {n:04} staff")).collect();
        single.into_iter().map(|(name, value)| (name.into(), vec![value])).chain([("groups".into(), groups)]).collect()
    }

    /// The assertion and the Response are both signed.
    pub fn response(&self, asked: &Asked, person: usize, groups: usize, encrypt_to: Option<&Certificate>) -> String {
        let (issuer, email) = (self.entity_id(), self.email(person));
        let mut draft = Draft::new(&issuer, asked.sp_entity_id, asked.acs_url, Some(asked.id), &email, Utc::now());
        draft.attributes = self.attributes(person, groups);
        let assertion = draft.assertion().replace("<saml:AttributeValue>", TYPED_VALUE);
        let assertion = sign(&assertion, &draft.assertion_id, &self.key).unwrap();
        let encrypted = encrypt_to.map(|certificate| encrypt_assertion(&assertion, certificate).unwrap());
        sign(&draft.response(&encrypted.unwrap_or(assertion)), &draft.response_id, &self.key).unwrap()
    }
}
