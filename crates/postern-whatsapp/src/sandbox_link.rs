//! Links a device to the sandbox without trusting any certificate.
//!
//! An unlinked client must use the Noise XX handshake, which checks the server against WhatsApp's root key. So
//! the pairing exchange goes through the sandbox's control port, and the device is stored with the sandbox's key
//! pinned. From then on it connects by Noise IK, like any linked device.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use postern_core::ports::engine::{Linking, Progress};
use postern_core::ports::sandbox::Sandbox;
use postern_model::Error;
use postern_model::address::PhoneNumber;
use postern_model::engine::Ending;
use postern_model::sandbox::{DeviceConfirmation, NewDevice};
use postern_model::session::Account;
use tokio::sync::{mpsc, oneshot};
use url::Url;
use wacore::companion_reg::companion_web_client_type_for_props;
use wacore::pair::{DeviceState, PairUtils};
use wacore::pair_code::PairCodeUtils;
use wacore::store::Device;
use wacore::store::device::{CachedNoiseCert, CachedServerCertChain};
use wacore::store::traits::DeviceStore;

use crate::vault::Vault;

/// As WhatsApp's codes last.
const QR_LIFETIMES_IN_SECONDS: [u64; 6] = [60, 20, 20, 20, 20, 20];

type LinkRequest = (PhoneNumber, oneshot::Sender<Result<(), Error>>);

/// Returns the sandbox's address once the vault holds a device that the sandbox knows.
pub(crate) async fn prepare(
    sandbox: &Arc<dyn Sandbox>,
    vault: &Vault,
    progress: &mpsc::Sender<Progress>,
) -> Result<Url, Ending> {
    fn unreachable(cause: impl ToString) -> Ending {
        Ending::Unreachable(cause.to_string())
    }
    let info = sandbox.info().await.map_err(unreachable)?;
    let mut server_key = [0; 32];
    hex::decode_to_slice(&info.server_public_key, &mut server_key).map_err(unreachable)?;
    let linker = Linker { sandbox: &**sandbox, vault, server_key, device: Device::new() };

    let mut stored = vault.device().await.map_err(|error| Ending::Rejected(error.to_string()))?;
    // Baileys paired it with this sandbox, and kept no certificate.
    if let Some(device) = stored.as_mut().filter(|device| device.server_cert_chain.is_none())
        && vault.is_imported().await
    {
        device.server_cert_chain = Some(pinned_to(server_key));
        vault.save(device).await.map_err(unreachable)?;
    }
    match stored.and_then(|device| Some((device.pn?.user.parse().ok()?, device.server_cert_chain))) {
        Some((_, Some(pinned))) if pinned.leaf.key == server_key => {}
        // The sandbox has started afresh and forgotten the device, so the same phone links it again.
        Some((phone, _)) => linker.link(&phone).await.map_err(unreachable)?,
        None => linker.wait_for_phone(progress).await?,
    }
    info.ws_url.parse().map_err(unreachable)
}

fn pinned_to(key: [u8; 32]) -> CachedServerCertChain {
    let pinned = CachedNoiseCert { key, not_before: 0, not_after: i64::MAX };
    CachedServerCertChain { intermediate: pinned.clone(), leaf: pinned }
}

struct Linker<'a> {
    sandbox: &'a dyn Sandbox,
    vault: &'a Vault,
    server_key: [u8; 32],
    device: Device,
}

impl Linker<'_> {
    fn keys(&self) -> DeviceState {
        let Device { identity_key, noise_key, adv_secret_key, .. } = &self.device;
        DeviceState {
            identity_key: identity_key.clone(),
            noise_key: noise_key.clone(),
            adv_secret_key: *adv_secret_key,
        }
    }

    fn new_qr(&self) -> String {
        let reference = format!("sandbox@{}", hex::encode(rand::random::<[u8; 8]>()));
        PairUtils::make_qr_data(
            &self.keys(),
            &reference,
            companion_web_client_type_for_props(&self.device.device_props),
        )
    }

    async fn wait_for_phone(&self, progress: &mpsc::Sender<Progress>) -> Result<(), Ending> {
        let (requests, mut inbox) = mpsc::channel::<LinkRequest>(1);
        let linking = Arc::new(SandboxLinking { requests, code: Mutex::default() });
        for seconds in QR_LIFETIMES_IN_SECONDS {
            let _ = progress.send(Progress::Qr { code: self.new_qr(), linking: linking.clone() }).await;
            let expiry = tokio::time::Instant::now() + Duration::from_secs(seconds);
            while let Ok(Some((phone, reply))) = tokio::time::timeout_at(expiry, inbox.recv()).await {
                let outcome = self.link(&phone).await;
                let is_linked = outcome.is_ok();
                let _ = reply.send(outcome);
                if is_linked {
                    let _ = progress.send(Progress::Linked(Account { phone, push_name: None })).await;
                    return Ok(());
                }
            }
        }
        Err(Ending::QrExpired)
    }

    async fn link(&self, phone: &PhoneNumber) -> Result<(), Error> {
        fn refused(cause: impl ToString) -> Error {
            Error::LinkRefused(cause.to_string())
        }
        let request = NewDevice {
            phone: phone.clone(),
            qr: self.new_qr(),
            registration_id: self.device.registration_id,
            signed_pre_key_id: self.device.signed_pre_key_id,
            signed_pre_key: hex::encode(self.device.signed_pre_key.public_key.public_key_bytes()),
            signed_pre_key_signature: hex::encode(self.device.signed_pre_key_signature),
        };
        let offer = self.sandbox.offer_device(request).await?;
        let signed_by_phone = hex::decode(offer.device_identity).map_err(refused)?;
        let (identity, _) = PairUtils::do_pair_crypto(&self.keys(), &signed_by_phone).map_err(refused)?;
        let confirmation = DeviceConfirmation { jid: offer.jid, device_identity: hex::encode(&identity) };
        let linked = self.sandbox.confirm_device(confirmation).await?;

        let device = Device {
            pn: Some(linked.jid.parse().map_err(refused)?),
            lid: Some(linked.lid.parse().map_err(refused)?),
            account: Some(Arc::new(waproto::codec::adv_signed_device_identity_decode(&identity).map_err(refused)?)),
            server_cert_chain: Some(pinned_to(self.server_key)),
            lid_migrated: true,
            ..self.device.clone()
        };
        self.vault.start_over_with(&device).await.map_err(refused)
    }
}

struct SandboxLinking {
    requests: mpsc::Sender<LinkRequest>,
    code: Mutex<Option<(PhoneNumber, String)>>,
}

#[async_trait]
impl Linking for SandboxLinking {
    async fn pairing_code(&self, phone: &PhoneNumber) -> Result<String, Error> {
        Ok(self.code.lock().insert((phone.clone(), PairCodeUtils::generate_code())).1.clone())
    }

    async fn link_sandbox_phone(&self, phone: &PhoneNumber, pairing_code: Option<&str>) -> Result<(), Error> {
        if let Some(code) = pairing_code
            && *self.code.lock() != Some((phone.clone(), code.replace(['-', ' '], "").to_ascii_uppercase()))
        {
            return Err(Error::invalid("pairingCode", "is not the code that this session gave for this phone"));
        }
        let over = || Error::LinkRefused("the session no longer waits for a phone".to_owned());
        let (reply, outcome) = oneshot::channel();
        self.requests.send((phone.clone(), reply)).await.map_err(|_| over())?;
        outcome.await.map_err(|_| over())?
    }
}
