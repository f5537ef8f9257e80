//! The client and the server over TLS, by rustls. The key is made for each run, and the client
//! knows it beforehand (RFC 7250), so no certificate is needed.

#![allow(deprecated, reason = "rustls prefers aws-lc to ring, but that takes minutes to build")]

use std::sync::Arc;

use ring::signature::Ed25519KeyPair;
use stopbit::net::Protocol;
use tokio::net::TcpStream;
use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::crypto::ring::{default_provider, sign};
use tokio_rustls::rustls::crypto::verify_tls13_signature_with_raw_key;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::AlwaysResolvesServerRawPublicKeys;
use tokio_rustls::rustls::sign::CertifiedKey;
use tokio_rustls::rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, ServerConfig, SignatureScheme,
};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::script::listener;
use crate::streams::use_a_port_over;

#[derive(Debug)]
struct KnownKey(Vec<u8>);

impl ServerCertVerifier for KnownKey {
    fn verify_server_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        (**key == self.0)
            .then(ServerCertVerified::assertion)
            .ok_or(CertificateError::UnknownIssuer.into())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Err(Error::General("only TLS 1.3 is offered".into()))
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        key: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = default_provider().signature_verification_algorithms;
        verify_tls13_signature_with_raw_key(message, &key.as_ref().into(), signature, &algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        vec![SignatureScheme::ED25519]
    }

    fn requires_raw_public_keys(&self) -> bool {
        true
    }
}

fn both_ends() -> (TlsConnector, TlsAcceptor) {
    let secret = Ed25519KeyPair::generate_pkcs8(&ring::rand::SystemRandom::new()).unwrap();
    let secret = sign::any_eddsa_type(&secret.as_ref().into()).unwrap();
    let public = secret.public_key().unwrap().to_vec();
    let key = Arc::new(CertifiedKey::new(vec![public.clone().into()], secret));
    let server = ServerConfig::builder()
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(key)));
    let client = ClientConfig::builder()
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(KnownKey(public)))
        .with_no_client_auth();
    (Arc::new(client).into(), Arc::new(server).into())
}

#[tokio::test]
async fn each_protocol_works_over_tls() {
    let ((connector, acceptor), (listener, _)) = (both_ends(), listener("tls").await);
    for protocol in [Protocol::Raw, Protocol::Telnet, Protocol::Rfc2217] {
        let ours = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        let theirs = listener.accept().await.unwrap().0;
        let name = ServerName::try_from("localhost").unwrap();
        let ends = tokio::try_join!(connector.connect(name, ours), acceptor.accept(theirs));
        let (ours, theirs) = ends.unwrap();
        use_a_port_over(protocol, ours, theirs).await;
    }
}
