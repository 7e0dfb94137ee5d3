//! Keeps rustls from panicking when a server asks for TLS.
//!
//! rustls takes its cryptography from a *provider*. Unless the program has installed one, rustls
//! needs exactly one of its features `ring` and `aws_lc_rs`, and panics otherwise. The client has
//! no way to refuse TLS before that point. So where rustls would panic, this file installs a
//! provider: `ring` with the feature `tls`, and otherwise one whose handshake fails with advice.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use async_nats::rustls::crypto::cipher::{
    AeadKey, Iv, MessageDecrypter, MessageEncrypter, Tls13AeadAlgorithm, UnsupportedOperationError,
};
use async_nats::rustls::crypto::tls13::HkdfUsingHmac;
use async_nats::rustls::crypto::{
    ActiveKeyExchange, CipherSuiteCommon, CryptoProvider, GetRandomFailed, KeyProvider,
    SecureRandom, SupportedKxGroup, WebPkiSupportedAlgorithms, hash, hmac,
};
use async_nats::rustls::pki_types::PrivateKeyDer;
use async_nats::rustls::sign::SigningKey;
use async_nats::rustls::{
    CipherSuite, ConnectionTrafficSecrets, Error, NamedGroup, SupportedCipherSuite,
    Tls13CipherSuite,
};

pub(super) fn ensure_provider() {
    if CryptoProvider::get_default().is_some() {
        return;
    }
    let provider = match built_in_providers() {
        [Some(_), None] | [None, Some(_)] => return,
        [Some(ring), Some(_)] if cfg!(feature = "tls") => ring,
        // The program has asked for both, so the choice is still its own to make.
        [Some(_), Some(_)] => return,
        [None, None] => refusing_provider(),
    };
    // This fails only if another thread has just installed one.
    _ = provider.install_default();
}

/// The providers of `ring` and of `aws_lc_rs`, if any crate of the program has turned them on.
///
/// A crate cannot ask for the features of another. But a name from the inner `use` hides that from
/// the outer one, so each call goes to rustls if rustls has the module.
// Which of these lints fire depends on the features. `ring` is deprecated for its lack of
// post-quantum algorithms, but it is the client's default and builds with a C compiler alone.
#[allow(unused_imports, dead_code, deprecated, clippy::useless_conversion)]
fn built_in_providers() -> [Option<CryptoProvider>; 2] {
    mod absent {
        pub(super) fn default_provider() -> Option<async_nats::rustls::crypto::CryptoProvider> {
            None
        }
    }
    use {absent as aws_lc_rs, absent as ring};
    {
        use async_nats::rustls::crypto::*;
        [ring::default_provider().into(), aws_lc_rs::default_provider().into()]
    }
}

fn refusing_provider() -> CryptoProvider {
    static SUITE: Tls13CipherSuite = Tls13CipherSuite {
        common: CipherSuiteCommon {
            suite: CipherSuite::TLS13_AES_128_GCM_SHA256,
            hash_provider: &NoTls,
            confidentiality_limit: 0,
        },
        hkdf_provider: &HkdfUsingHmac(&NoTls),
        aead_alg: &NoTls,
        quic: None,
    };
    CryptoProvider {
        cipher_suites: vec![SupportedCipherSuite::Tls13(&SUITE)],
        kx_groups: vec![&NoTls],
        signature_verification_algorithms: WebPkiSupportedAlgorithms { all: &[], mapping: &[] },
        secure_random: &NoTls,
        key_provider: &NoTls,
    }
}

#[derive(Debug)]
struct NoTls;

const ADVICE: &str = "this program was built without TLS. Turn on the feature `tls` of \
    `kevent-nats`, or install a rustls `CryptoProvider` before `kevent_nats::connect_options`";

static HAS_REFUSED: AtomicBool = AtomicBool::new(false);

fn advice() -> Error {
    HAS_REFUSED.store(true, Ordering::Relaxed);
    Error::General(ADVICE.into())
}

/// The advice, if a handshake has been refused since the last call. A client that connects in the
/// background tells only that there was an "IO error".
pub(super) fn take_refusal() -> Option<&'static str> {
    HAS_REFUSED.swap(false, Ordering::Relaxed).then_some(ADVICE)
}

/// A handshake begins with the key exchange, so this is where it ends.
impl SupportedKxGroup for NoTls {
    fn start(&self) -> Result<Box<dyn ActiveKeyExchange>, Error> {
        Err(advice())
    }

    fn name(&self) -> NamedGroup {
        NamedGroup::X25519
    }
}

impl KeyProvider for NoTls {
    fn load_private_key(&self, _: PrivateKeyDer<'static>) -> Result<Arc<dyn SigningKey>, Error> {
        Err(advice())
    }
}

/// This one works. rustls draws random bytes first, and an error here could carry no advice.
impl SecureRandom for NoTls {
    fn fill(&self, bytes: &mut [u8]) -> Result<(), GetRandomFailed> {
        getrandom::fill(bytes).map_err(|_| GetRandomFailed)
    }
}

// rustls accepts no provider without a cipher suite, whose parts follow.

fn after_key_exchange() -> ! {
    unreachable!("no handshake gets past the key exchange")
}

impl hash::Hash for NoTls {
    fn start(&self) -> Box<dyn hash::Context> {
        after_key_exchange()
    }

    fn hash(&self, _: &[u8]) -> hash::Output {
        after_key_exchange()
    }

    fn output_len(&self) -> usize {
        32
    }

    fn algorithm(&self) -> hash::HashAlgorithm {
        hash::HashAlgorithm::SHA256
    }
}

impl hmac::Hmac for NoTls {
    fn with_key(&self, _: &[u8]) -> Box<dyn hmac::Key> {
        after_key_exchange()
    }

    fn hash_output_len(&self) -> usize {
        32
    }
}

impl Tls13AeadAlgorithm for NoTls {
    fn encrypter(&self, _: AeadKey, _: Iv) -> Box<dyn MessageEncrypter> {
        after_key_exchange()
    }

    fn decrypter(&self, _: AeadKey, _: Iv) -> Box<dyn MessageDecrypter> {
        after_key_exchange()
    }

    fn key_len(&self) -> usize {
        16
    }

    fn extract_keys(
        &self,
        _: AeadKey,
        _: Iv,
    ) -> Result<ConnectionTrafficSecrets, UnsupportedOperationError> {
        Err(UnsupportedOperationError)
    }
}
