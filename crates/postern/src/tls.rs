//! TLS, for the gateway's own port and for the requests that it makes.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use parking_lot::RwLock;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, ServerConfig, SignatureScheme};
use rustls_platform_verifier::BuilderVerifierExt;

use crate::settings::read_text;

/// How soon a renewed certificate is taken up.
const RELOAD_INTERVAL: Duration = Duration::from_secs(5);

#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but builds in seconds with a C compiler alone")]
pub(crate) fn crypto() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// Trusts the system's certificates. They are loaded once, and shared by every client.
pub(crate) fn client() -> Result<ClientConfig> {
    let builder = ClientConfig::builder_with_provider(Arc::new(crypto())).with_safe_default_protocol_versions()?;
    let builder = builder.clone().with_platform_verifier().unwrap_or_else(|error| {
        tracing::warn!("HTTPS will fail until the system has CA certificates (ca-certificates on Debian): {error}");
        builder.with_root_certificates(RootCertStore::empty())
    });
    Ok(builder.with_no_client_auth())
}

#[derive(Debug, Clone)]
pub(crate) struct CertificateFiles {
    pub chain: PathBuf,
    pub key: PathBuf,
}

fn pem(path: &Path) -> Result<String> {
    Ok(read_text(path)?.unwrap_or_default())
}

impl CertificateFiles {
    fn read_chain(&self) -> Result<Vec<CertificateDer<'static>>> {
        let problem = || format!("TLS_CERT_FILE {} must hold certificates in PEM", self.chain.display());
        let chain: Vec<_> = CertificateDer::pem_slice_iter(pem(&self.chain)?.as_bytes())
            .collect::<Result<_, _>>()
            .with_context(problem)?;
        ensure!(!chain.is_empty(), problem());
        Ok(chain)
    }

    pub(crate) fn read(&self) -> Result<CertifiedKey> {
        let key = PrivateKeyDer::from_pem_slice(pem(&self.key)?.as_bytes()).with_context(|| {
            format!("TLS_KEY_FILE {} must hold a private key in PEM, with no password", self.key.display())
        })?;
        CertifiedKey::from_der(self.read_chain()?, key, &crypto())
            .context("TLS_KEY_FILE is not the key of TLS_CERT_FILE")
    }

    pub(crate) fn server(&self) -> Result<Arc<ServerConfig>> {
        let current = Arc::new(Current(RwLock::new(Arc::new(self.read()?))));
        tokio::spawn(self.clone().follow(Arc::downgrade(&current)));
        let builder = ServerConfig::builder_with_provider(Arc::new(crypto())).with_safe_default_protocol_versions()?;
        let mut config = builder.with_no_client_auth().with_cert_resolver(current);
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Arc::new(config))
    }

    /// While the files are half written or do not match, the last good pair serves on.
    async fn follow(self, current: Weak<Current>) {
        let mut was_readable = true;
        loop {
            tokio::time::sleep(RELOAD_INTERVAL).await;
            let (files, Some(current)) = (self.clone(), current.upgrade()) else { return };
            let Ok(read) = tokio::task::spawn_blocking(move || files.read()).await else { return };
            match &read {
                Ok(fresh) if fresh.cert != current.0.read().cert => {
                    *current.0.write() = Arc::new(fresh.clone());
                    tracing::info!("took up the renewed TLS certificate");
                }
                Err(error) if was_readable => tracing::warn!("keeping the TLS certificate that is in use: {error:#}"),
                _ => {}
            }
            was_readable = read.is_ok();
        }
    }

    /// For the commands that talk to the gateway on its own machine, where its certificate's name does not fit.
    pub(crate) fn pinned_client(&self) -> Result<ClientConfig> {
        let builder = ClientConfig::builder_with_provider(Arc::new(crypto())).with_safe_default_protocol_versions()?;
        let pinned = Pinned(self.read_chain()?.remove(0), crypto());
        Ok(builder.dangerous().with_custom_certificate_verifier(Arc::new(pinned)).with_no_client_auth())
    }
}

#[derive(Debug)]
struct Current(RwLock<Arc<CertifiedKey>>);

impl ResolvesServerCert for Current {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.read().clone())
    }
}

/// Accepts one certificate, from a server that proves it has the key.
#[derive(Debug)]
struct Pinned(CertificateDer<'static>, CryptoProvider);

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if *shown == self.0 { Ok(ServerCertVerified::assertion()) } else { Err(CertificateError::UnknownIssuer.into()) }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signed, &self.1.signature_verification_algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signed, &self.1.signature_verification_algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.1.signature_verification_algorithms.supported_schemes()
    }
}
