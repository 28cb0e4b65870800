//! Every name that a release had and that has since moved or changed. New code uses the new names.

mod gateway_options;

pub use postern_model::batch::NewBatch;
pub use postern_model::group::MemberOutcome;
pub use postern_model::message::{MessageRef, Sent};
pub use postern_model::rule::{Rule, RuleChange};
pub use postern_model::session::SessionView;
pub use postern_model::template::{Template, TemplateChange};
pub use postern_model::views::ChatPresence;
pub use postern_model::webhook::AttemptCause;
pub use postern_model::{Draft, Error, ErrorClass, Missing, Secret, Timestamp, proto};

pub use self::gateway_options::GatewayOptions;
pub use crate::SessionApi as Scope;
pub use crate::ports::shared_cache::SharedCache;

pub mod address {
    pub use postern_model::address::{Address, AddressError, ChatKind, Peer, PhoneNumber, TypedAddress};
}

pub mod arrival {
    pub use postern_model::arrival::{
        Arrival, Call, CallOutcome, Change, ChangeKind, ChatChange, ContactName, EventResponse, GroupChanges,
        GroupNotice, GroupNoticeKind, Label, MessageChange, Opener, PresenceState, StateChange,
    };
}

pub mod audit {
    pub use postern_model::audit::{AuditEntry, AuditQuery, AuditRow, AuditedRequest, Severity};

    pub use crate::access::Audit;
}

pub mod batch {
    pub use postern_model::batch::{Batch, BatchItem, BatchProgress, BatchStatus, ItemError, ItemResult, Pace};
}

pub mod channel {
    pub use postern_model::channel::{Channel, ChannelChange};

    pub use crate::ports::engine::Channels;
}

pub mod cloud {
    pub use postern_model::cloud::{BusinessNumber, BusinessProfile, Credentials, CredentialsChange, lid_of_user_id};

    pub use crate::ports::engine::{Business, CloudEngine, Inbox, Received};
}

pub mod content {
    pub use postern_model::content::{
        Button, ButtonKind, CalendarEvent, Choice, ContactCard, Content, Context, LinkPreview, Location, Order,
        Payload, Poll, Prompt, PromptFormat, Quote, SharedProduct, Thumbnail, Understanding, UnderstandingKind,
    };
}

pub mod encoding {
    pub use postern_sheet::encoding::guess;
}

pub mod engine {
    pub use postern_model::engine::{Ending, SendError};

    pub use crate::ports::engine::{Connection, ConnectionContext, Engine, Linking, Progress};
}

pub mod event {
    pub use postern_model::event::{
        AckEvent, CallEvent, ChangeEvent, Event, EventKind, EventPattern, GroupEvent, LoggedEvent, MediaView,
        MessageDetails, MessageEvent, ParticipantPresence, PresenceEvent, ReceiptEvent,
    };
}

pub mod group {
    pub use postern_model::group::{Group, GroupChange, Member, MemberAction, MemberAddMode, NewGroupKind};

    pub use crate::ports::engine::Groups;
}

pub mod guard {
    pub use postern_model::guard::{AddressGuard, BadAllowedHost, Refused, is_loopback};
}

pub mod hooks {
    pub use crate::ports::hooks::{Clearance, Hooks, Posting, SessionLife};
}

pub mod import {
    pub use postern_model::import::BaileysState;

    pub use crate::Import;
    pub use crate::ports::engine::{IMPORTED, ImportedDevice};
}

pub mod insight {
    pub use postern_model::search::{SearchHit, SearchQuery, snippet, words};
    pub use postern_model::stats::{Activity, Backlog, BusyChat, ChatDay, Tally};
}

pub mod message {
    pub use postern_model::message::{
        Chat, ChatQuery, Contact, Counts, DeliveryStatus, IdempotencyKey, Message, MessageKind, MessagePage,
        MessageQuery, Page, Reaction, SendFailure, StoredMessage,
    };
}

pub mod message_template {
    pub use postern_model::message_template::{Arguments, Component, FileRef, MessageTemplate, TemplateCall};
}

pub mod meta_contact {
    pub use postern_model::meta_contact::MetaContact;
}

pub mod models {
    pub use crate::ports::models::{
        BatchApi, BatchResults, EmbedAs, Embedder, EmbeddingModel, Interpreter, ModelError, Sample,
    };
}

pub mod profile {
    pub use postern_model::profile::{Audience, PrivacySetting, Product, ProfileChange};

    pub use crate::ports::engine::Profiles;
}

pub mod retention {
    pub use postern_model::retention::{Aged, Retention, dropped_undelivered};
}

pub mod sandbox {
    pub use postern_model::sandbox::{
        ActionResult, AutoReceipts, ChannelState, CodeEntry, DeviceConfirmation, DeviceOffer, DeviceStatus, Fault,
        FaultKind, GroupState, LinkedDevice, MemberChange, NewDevice, Phone, PhoneAction, PhoneMedia, PhoneMessage,
        PhoneMessageId, PhoneSetup, PhoneState, ReceivedMessage, SandboxInfo, Scan, SentMessage,
    };

    pub use crate::ports::sandbox::Sandbox;
}

pub mod session {
    pub use postern_model::session::{
        Account, Disconnect, DisconnectCode, EngineKind, PasskeyAnswer, PasskeyStep, Proxy, Restriction,
        RestrictionKind, Session, SessionConfig, SessionConfigChange, SessionId, SessionState, SessionStatus,
        check_agent, nullable,
    };
}

pub mod sheet {
    pub use postern_sheet::{CsvRowStatus, MOST_BYTES, Mailing, Sheet, export};
}

pub mod store {
    pub use postern_model::StoreError;

    pub use crate::ports::lease::Lease;
    pub use crate::ports::store::{
        AccessStore, Appended, BatchRef, BatchStore, BlobRegister, ChatStore, Committed, CredentialKind,
        DocumentKind as Shelf, EventStore, KeyStore, KeyWrite, KeyedMessage, MessageStore, PLUGIN_STATES, Pending,
        PluginStore, Queued, ROLLED_BACK, RecordKey, RecordWrite, Revised, Revision, SessionStore, Store, Urgency,
        WebhookStore,
    };
}

pub mod text {
    pub use postern_model::text::{Binary, base_name, fill, first_link, mention_tokens, without_nulls};
}

pub mod vcard {
    pub use postern_model::vcard::Detail;
}

pub mod views {
    pub use postern_model::views::{ChatSummary, ContactView, GroupInfo, GroupSummary};
}

pub mod webhook {
    pub use postern_model::webhook::{
        Condition, Delivery, DeliveryFailure, EvolutionOptions, FailureQuery, FilterField, FilterOperator, FilterValue,
        Filters, Webhook, WebhookFormat, WebhookId, WebhookOptions, new_secret, subscribers,
    };

    pub use crate::WebhookChange;
    pub use crate::ports::webhook::{Answer, Formats, Rendered, Reply, WebhookTransport};
}

/// For the modules that still exist, which have to declare their own names.
macro_rules! released_names {
    (access) => {
        pub use postern_model::access::{
            Actor, Grant, GrantChange, Need, Network, Permission, RateClass, Reach, Role, TokenReader, subscriber,
        };
    };
    (cluster) => {
        pub use postern_model::cluster::{AttemptCommand as AttemptErrand, Call, LEADER as LEAD, Node, NodeId, Topic};

        pub use self::{Ownership as Duties, Routed as Errand};
        pub use crate::ports::cluster::{Claim, ClusterStore, Holding, MemberStore, News, NoticeStore, Peers, Pulse};
        pub use crate::ports::lease::{Stay, Tenure};
    };
    (media) => {
        pub use postern_model::media::{
            Attachment, Claims, Media, MediaId, Purpose, Remote, Source, TempPath, Upload, new_blob_key,
        };

        pub use crate::ports::media::{Blobs, ByteStream, Converter, Fetcher, Limit, Limits};
    };
}

/// `SessionConfigChange::check_allowed` took a `&Caller` where it now takes a `&Grant`.
impl std::ops::Deref for crate::access::Caller {
    type Target = postern_model::access::Grant;

    fn deref(&self) -> &Self::Target {
        self.grant()
    }
}

impl crate::Gateway {
    /// Use [`Self::open`].
    #[doc(hidden)]
    pub async fn start(options: GatewayOptions) -> Result<Self, Error> {
        Self::open(options.into()).await
    }

    /// Use [`Self::session_api`].
    #[doc(hidden)]
    pub fn scope(&self, caller: &crate::access::Caller, id_or_name: &str) -> Result<Scope, Error> {
        self.session_api(caller, id_or_name)
    }

    /// Use [`Self::own_session_api`].
    #[doc(hidden)]
    pub fn own_scope(&self, session: &session::SessionId) -> Option<Scope> {
        self.own_session_api(session)
    }
}

impl Scope {
    /// Use [`Self::can`].
    #[doc(hidden)]
    pub fn is_cloud(&self) -> bool {
        self.view().session.engine == session::EngineKind::Cloud
    }
}
