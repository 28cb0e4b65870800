//! The sandbox's control routes. A gateway and a standalone sandbox serve the same ones.

use std::sync::Arc;

use axum::Json;
use axum::extract::{FromRef, State};
use axum::http::StatusCode;
use postern_core::Gateway;
use postern_core::ports::sandbox::Sandbox;
use postern_model::address::PhoneNumber;
use postern_model::sandbox::{
    ActionResult, CodeEntry, DeviceConfirmation, DeviceOffer, Fault, LinkedDevice, NewDevice, Phone, PhoneAction,
    PhoneMessage, PhoneMessageId, PhoneSetup, PhoneState, ReceivedMessage, SandboxInfo, Scan, SentMessage,
};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::sessions::{Session, show};
use super::{Created, InSession, SUCCESS, Success};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, LargeBody, Path};
use crate::routes::{Route, table};

type Control = State<Arc<dyn Sandbox>>;

/// The gateway whose sessions are on the sandbox. A standalone sandbox has none.
pub(crate) struct Guest(Option<Arc<Gateway>>);

impl FromRef<Api> for Guest {
    fn from_ref(api: &Api) -> Self {
        Self(Some(api.gateway.clone()))
    }
}

impl FromRef<Arc<dyn Sandbox>> for Guest {
    fn from_ref(_: &Arc<dyn Sandbox>) -> Self {
        Self(None)
    }
}

impl Guest {
    /// A test that makes a phone expects to reach it at once.
    fn note_new_phones(&self) {
        self.0.iter().for_each(|gateway| gateway.sessions.forget_sandbox_misses());
    }
}

pub(super) fn gateway_routes() -> Vec<Route<Api>> {
    let link: Vec<Route<Api>> = table![link_sandbox_session => gateway(SandboxManage)];
    control_routes().into_iter().chain(link).collect()
}

pub(crate) fn control_routes<S: Clone + Send + Sync + 'static>() -> Vec<Route<S>>
where
    Arc<dyn Sandbox>: FromRef<S>,
    Guest: FromRef<S>,
{
    table![
        sandbox_info => gateway(SandboxManage),
        put_phone => gateway(SandboxManage),
        get_phone => gateway(SandboxManage),
        list_phone_messages => gateway(SandboxManage),
        send_phone_message => gateway(SandboxManage),
        list_phone_sent => gateway(SandboxManage),
        read_phone_messages => gateway(SandboxManage),
        act_on_phone => gateway(SandboxManage),
        get_phone_state => gateway(SandboxManage),
        inject_fault => gateway(SandboxManage),
        scan_qr_code => gateway(SandboxManage),
        enter_pairing_code => gateway(SandboxManage),
        offer_device => gateway(SandboxManage),
        confirm_device => gateway(SandboxManage),
    ]
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct OnPhone {
    #[param(value_type = String)]
    phone: PhoneNumber,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Link {
    phone: PhoneNumber,
    /// Has the phone enter this code, in place of scanning.
    pairing_code: Option<String>,
}

/// Have a phone link a sandbox session, and wait until the session is ready
#[utoipa::path(
    post, path = "/api/sandbox/sessions/{sessionId}/link", tag = "Sandbox", params(InSession), request_body = Link,
    responses((status = OK, body = Session))
)]
async fn link_sandbox_session(
    State(api): State<Api>,
    Path(path): Path<InSession>,
    Body(link): Body<Link>,
) -> ApiResult<Json<Session>> {
    let sessions = &api.gateway.sessions;
    let linked = sessions.link_sandbox_phone(&path.session_id, &link.phone, link.pairing_code.as_deref()).await?;
    sessions.forget_sandbox_misses();
    Ok(show(linked))
}

/// Get what an outside client needs to connect
#[utoipa::path(get, path = "/api/sandbox/info", tag = "Sandbox", responses((status = OK, body = SandboxInfo)))]
async fn sandbox_info(State(sandbox): Control) -> ApiResult<Json<SandboxInfo>> {
    Ok(Json(sandbox.info().await?))
}

/// Make a phone, or change the fields given
#[utoipa::path(post, path = "/api/sandbox/phones", tag = "Sandbox", request_body = PhoneSetup, responses((status = CREATED, body = Phone)))]
async fn put_phone(
    State(sandbox): Control,
    State(guest): State<Guest>,
    Body(setup): Body<PhoneSetup>,
) -> Created<Phone> {
    let phone = sandbox.put_phone(setup).await?;
    guest.note_new_phones();
    Ok((StatusCode::CREATED, Json(phone)))
}

/// Get a phone and its linked devices
#[utoipa::path(get, path = "/api/sandbox/phones/{phone}", tag = "Sandbox", params(OnPhone), responses((status = OK, body = Phone)))]
async fn get_phone(State(sandbox): Control, Path(path): Path<OnPhone>) -> ApiResult<Json<Phone>> {
    Ok(Json(sandbox.phone(path.phone).await?))
}

/// Have a phone send a message
#[utoipa::path(
    post, path = "/api/sandbox/phones/{phone}/messages", tag = "Sandbox", params(OnPhone), request_body = PhoneMessage,
    responses((status = CREATED, body = PhoneMessageId))
)]
async fn send_phone_message(
    State(sandbox): Control,
    Path(path): Path<OnPhone>,
    LargeBody(message): LargeBody<PhoneMessage>,
) -> Created<PhoneMessageId> {
    Ok((StatusCode::CREATED, Json(sandbox.send(path.phone, message).await?)))
}

/// List what a phone has decrypted, oldest first
#[utoipa::path(
    get, path = "/api/sandbox/phones/{phone}/messages", tag = "Sandbox", params(OnPhone),
    responses((status = OK, body = [ReceivedMessage]))
)]
async fn list_phone_messages(
    State(sandbox): Control,
    Path(path): Path<OnPhone>,
) -> ApiResult<Json<Vec<ReceivedMessage>>> {
    Ok(Json(sandbox.inbox(path.phone).await?))
}

/// List what a phone has sent, with its ticks
#[utoipa::path(get, path = "/api/sandbox/phones/{phone}/sent", tag = "Sandbox", params(OnPhone), responses((status = OK, body = [SentMessage])))]
async fn list_phone_sent(State(sandbox): Control, Path(path): Path<OnPhone>) -> ApiResult<Json<Vec<SentMessage>>> {
    Ok(Json(sandbox.outbox(path.phone).await?))
}

/// Have a phone read all that it has received
#[utoipa::path(post, path = "/api/sandbox/phones/{phone}/read", tag = "Sandbox", params(OnPhone), responses((status = OK, body = Success)))]
async fn read_phone_messages(State(sandbox): Control, Path(path): Path<OnPhone>) -> ApiResult<Json<Success>> {
    sandbox.read_all(path.phone).await?;
    Ok(SUCCESS)
}

/// Have a phone make a group, call, type, share its history and the like
#[utoipa::path(
    post, path = "/api/sandbox/phones/{phone}/actions", tag = "Sandbox",
    params(OnPhone), request_body = PhoneAction, responses((status = OK, body = ActionResult))
)]
async fn act_on_phone(
    State(sandbox): Control,
    State(guest): State<Guest>,
    Path(path): Path<OnPhone>,
    Body(action): Body<PhoneAction>,
) -> ApiResult<Json<ActionResult>> {
    let makes_phones = matches!(action, PhoneAction::CreateGroup { .. });
    let result = sandbox.act(path.phone, action).await?;
    if makes_phones {
        guest.note_new_phones();
    }
    Ok(Json(result))
}

/// See an account's profile, groups, channels and synced state
#[utoipa::path(
    get, path = "/api/sandbox/phones/{phone}/state", tag = "Sandbox",
    params(OnPhone), responses((status = OK, body = PhoneState))
)]
async fn get_phone_state(State(sandbox): Control, Path(path): Path<OnPhone>) -> ApiResult<Json<PhoneState>> {
    Ok(Json(sandbox.state(path.phone).await?))
}

/// Make WhatsApp misbehave towards an account's linked devices
#[utoipa::path(post, path = "/api/sandbox/faults", tag = "Sandbox", request_body = Fault, responses((status = OK, body = Success)))]
async fn inject_fault(State(sandbox): Control, Body(fault): Body<Fault>) -> ApiResult<Json<Success>> {
    sandbox.inject(fault).await?;
    Ok(SUCCESS)
}

/// Have a phone scan the QR code of a client that is connected to the sandbox
#[utoipa::path(post, path = "/api/sandbox/scan", tag = "Sandbox", request_body = Scan, responses((status = OK, body = LinkedDevice)))]
async fn scan_qr_code(State(sandbox): Control, Body(scan): Body<Scan>) -> ApiResult<Json<LinkedDevice>> {
    Ok(Json(sandbox.scan(scan).await?))
}

/// Have a phone enter the pairing code of a client that is connected to the sandbox
#[utoipa::path(post, path = "/api/sandbox/pair", tag = "Sandbox", request_body = CodeEntry, responses((status = OK, body = LinkedDevice)))]
async fn enter_pairing_code(State(sandbox): Control, Body(entry): Body<CodeEntry>) -> ApiResult<Json<LinkedDevice>> {
    Ok(Json(sandbox.enter_code(entry).await?))
}

/// Have a phone sign a device that is not connected. Gateways call this when they link a sandbox session
#[utoipa::path(post, path = "/api/sandbox/devices", tag = "Sandbox", request_body = NewDevice, responses((status = OK, body = DeviceOffer)))]
async fn offer_device(State(sandbox): Control, Body(device): Body<NewDevice>) -> ApiResult<Json<DeviceOffer>> {
    Ok(Json(sandbox.offer_device(device).await?))
}

/// Finish linking such a device
#[utoipa::path(
    post, path = "/api/sandbox/devices/confirm", tag = "Sandbox", request_body = DeviceConfirmation,
    responses((status = OK, body = LinkedDevice))
)]
async fn confirm_device(
    State(sandbox): Control,
    Body(confirmation): Body<DeviceConfirmation>,
) -> ApiResult<Json<LinkedDevice>> {
    Ok(Json(sandbox.confirm_device(confirmation).await?))
}
