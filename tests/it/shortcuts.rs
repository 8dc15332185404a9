//! Where the bridge takes a faster way, it gets what the usual library would.

use chrono::{DateTime, TimeDelta, Utc};
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sign::Signer;
use openssl::x509::X509;
use proptest::prelude::*;
use proptest::sample::select;
use ssobridge::testkit::crypto::certificate::Certificate;
use ssobridge::testkit::crypto::key_pair::{KeyPair, parse_private_key};
use ssobridge::testkit::oauth::Params;

use crate::metadata::{KEY, ec_key, weak_key};
use crate::server::kit::eight_at_once;

const FORM_PIECES: &[&[u8]] = &[
    b"a",
    b"F",
    b"2",
    b"=",
    b"&",
    b"+",
    b"%",
    b"%2B",
    b"%3d",
    b"%26",
    b"%25",
    b"%00",
    b"%C3",
    b"%A9",
    b"%FF",
    b"\xc3",
    b"\xa9",
    b"\xff",
    b"\xc3\xa9",
];

proptest! {
    #![proptest_config(ProptestConfig { cases: 5000, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_form_is_read_as_the_url_standard_has_it(pieces in proptest::collection::vec(select(FORM_PIECES), 0..12)) {
        let form = pieces.concat();
        let standard = url::form_urlencoded::parse(&form).into_owned().filter(|(_, value)| !value.is_empty());
        prop_assert_eq!(Params::parse(&form).without("none"), standard.collect::<Vec<_>>());
    }
}

#[test]
fn a_certificate_gives_the_key_and_the_expiry_that_are_in_it() {
    // The years 1960, 1970, 2049, 2050 and 9999: X.509 has two forms of time, and the fast reader has none before 1970.
    for year in ["1960", "1970", "2049", "2050", "9999"] {
        let expiry: DateTime<Utc> = format!("{year}-12-31T23:59:59Z").parse().unwrap();
        for private in [KEY.private.clone(), weak_key().private, ec_key().private] {
            let made = KeyPair::self_signed(private, "idp", expiry - TimeDelta::days(3653)).unwrap().certificate;
            let read = Certificate::parse_all(made.der()).unwrap().remove(0);
            let by_openssl = X509::from_der(made.der()).unwrap().public_key().unwrap();
            assert_eq!(read.not_after(), expiry);
            assert_eq!(read.public_key().public_key_to_der().unwrap(), by_openssl.public_key_to_der().unwrap());
            assert_eq!((read.is_weak(), read.sha256()), (by_openssl.bits() == 1024, made.sha256()));
        }
    }
}

#[test]
fn a_private_key_is_read_whole() {
    let der = KEY.private_der().unwrap();
    let (read, by_openssl) = (parse_private_key(&der).unwrap(), PKey::private_key_from_der(&der).unwrap());
    assert_eq!(read.private_key_to_der().unwrap(), by_openssl.private_key_to_der().unwrap());
}

#[test]
fn a_signer_that_threads_use_again_and_again_signs_as_a_new_one_would() {
    eight_at_once(|thread| {
        for length in [0, 1, 64, 5000] {
            let message = vec![thread as u8; length];
            let new = Signer::new(MessageDigest::sha256(), &KEY.private).unwrap().sign_oneshot_to_vec(&message);
            assert_eq!(KEY.sign_rsa_sha256(&message).unwrap(), new.unwrap());
        }
    });
}
