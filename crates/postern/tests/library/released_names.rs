//! Every public name of the released crates. One that no longer resolves keeps these tests from compiling.

#![allow(unused_imports)]

mod schema_4 {
    use postern_brokers::{AmqpSettings as _, RedisCache as _, WithAmqp as _};
    use postern_cloud::{CloudApi as _, DEFAULT_URL as _};
    use postern_core::access::{
        Access as _, AccessOptions as _, Actor as _, Allowance as _, AllowedAddress as _, ApiKey as _, Caller as _,
        Grant as _, GrantChange as _, KeyChange as _, LockoutRule as _, Need as _, Network as _, Permission as _,
        ProvenIdentity as _, RateClass as _, RateLimits as _, Reach as _, Role as _, SignedIn as _, TokenReader as _,
        UNGUESSABLE_LENGTH as _, User as _, UserChange as _, csrf_token as _, subscriber as _,
    };
    use postern_core::address::{
        Address as _, AddressError as _, ChatKind as _, Peer as _, PhoneNumber as _, TypedAddress as _,
    };
    use postern_core::arrival::{
        Arrival as _, Call as _, CallOutcome as _, Change as _, ChangeKind as _, ChatChange as _, ContactName as _,
        EventResponse as _, GroupChanges as _, GroupNotice as _, GroupNoticeKind as _, Label as _, MessageChange as _,
        Opener as _, PresenceState as _, StateChange as _,
    };
    use postern_core::audit::{
        Audit as _, AuditEntry as _, AuditQuery as _, AuditRow as _, AuditedRequest as _, Severity as _,
    };
    use postern_core::batch::{
        Batch as _, BatchItem as _, BatchProgress as _, BatchStatus as _, ItemError as _, ItemResult as _, Pace as _,
    };
    use postern_core::channel::{Channel as _, ChannelChange as _, Channels as _};
    use postern_core::cloud::{
        Business as _, BusinessNumber as _, BusinessProfile as _, CloudEngine as _, Credentials as _,
        CredentialsChange as _, Inbox as _, Received as _, lid_of_user_id as _,
    };
    use postern_core::cluster::{
        AttemptErrand as _, Call as _, Claim as _, Cluster as _, ClusterOptions as _, ClusterStore as _, Duties as _,
        Errand as _, HOLDER_WAIT as _, Holding as _, JoinError as _, LEAD as _, MemberStore as _, News as _, Node as _,
        NodeId as _, NoticeStore as _, Peers as _, Pulse as _, Stay as _, Tenure as _, Topic as _,
    };
    use postern_core::content::{
        Button as _, ButtonKind as _, CalendarEvent as _, Choice as _, ContactCard as _, Content as _, Context as _,
        LinkPreview as _, Location as _, Order as _, Payload as _, Poll as _, Prompt as _, PromptFormat as _,
        Quote as _, SharedProduct as _, Thumbnail as _, Understanding as _, UnderstandingKind as _,
    };
    use postern_core::encoding::guess as _;
    use postern_core::engine::{
        Connection as _, ConnectionContext as _, Ending as _, Engine as _, Linking as _, Progress as _, SendError as _,
    };
    use postern_core::event::{
        AckEvent as _, CallEvent as _, ChangeEvent as _, Event as _, EventKind as _, EventPattern as _,
        GroupEvent as _, LoggedEvent as _, MediaView as _, MessageDetails as _, MessageEvent as _,
        ParticipantPresence as _, PresenceEvent as _, ReceiptEvent as _,
    };
    use postern_core::group::{
        Group as _, GroupChange as _, Groups as _, Member as _, MemberAction as _, MemberAddMode as _,
        NewGroupKind as _,
    };
    use postern_core::guard::{AddressGuard as _, BadAllowedHost as _, Refused as _, is_loopback as _};
    use postern_core::hooks::{Clearance as _, Hooks as _, Posting as _, SessionLife as _};
    use postern_core::import::{BaileysState as _, IMPORTED as _, Import as _, ImportedDevice as _};
    use postern_core::insight::{
        Activity as _, Backlog as _, BusyChat as _, ChatDay as _, SearchHit as _, SearchQuery as _, Tally as _,
        snippet as _, words as _,
    };
    use postern_core::media::{
        Attachment as _, Blobs as _, ByteStream as _, Claims as _, Converter as _, Fetcher as _, Limit as _,
        Limits as _, Media as _, MediaFile as _, MediaId as _, MediaLibrary as _, MediaOptions as _, Purpose as _,
        Remote as _, Source as _, TempPath as _, UnderstandingOptions as _, Upload as _, new_blob_key as _,
    };
    use postern_core::message::{
        Chat as _, ChatQuery as _, Contact as _, Counts as _, DeliveryStatus as _, IdempotencyKey as _, Message as _,
        MessageKind as _, MessagePage as _, MessageQuery as _, Page as _, Reaction as _, SendFailure as _,
        StoredMessage as _,
    };
    use postern_core::message_template::{
        Arguments as _, Component as _, FileRef as _, MessageTemplate as _, TemplateCall as _,
    };
    use postern_core::meta_contact::MetaContact as _;
    use postern_core::models::{
        BatchApi as _, BatchResults as _, EmbedAs as _, Embedder as _, EmbeddingModel as _, Interpreter as _,
        ModelError as _, Sample as _,
    };
    use postern_core::profile::{Audience as _, PrivacySetting as _, Product as _, ProfileChange as _, Profiles as _};
    use postern_core::retention::{Aged as _, Retention as _, dropped_undelivered as _};
    use postern_core::sandbox::{
        ActionResult as _, AutoReceipts as _, ChannelState as _, CodeEntry as _, DeviceConfirmation as _,
        DeviceOffer as _, DeviceStatus as _, Fault as _, FaultKind as _, GroupState as _, LinkedDevice as _,
        MemberChange as _, NewDevice as _, Phone as _, PhoneAction as _, PhoneMedia as _, PhoneMessage as _,
        PhoneMessageId as _, PhoneSetup as _, PhoneState as _, ReceivedMessage as _, Sandbox as _, SandboxInfo as _,
        Scan as _, SentMessage as _,
    };
    use postern_core::session::{
        Account as _, Disconnect as _, DisconnectCode as _, EngineKind as _, PasskeyAnswer as _, PasskeyStep as _,
        Proxy as _, Restriction as _, RestrictionKind as _, Session as _, SessionConfig as _, SessionConfigChange as _,
        SessionId as _, SessionState as _, SessionStatus as _, check_agent as _, nullable as _,
    };
    use postern_core::sheet::{CsvRowStatus as _, MOST_BYTES as _, Mailing as _, Sheet as _, export as _};
    use postern_core::store::{
        AccessStore as _, Appended as _, BatchRef as _, BatchStore as _, BlobRegister as _, ChatStore as _,
        Committed as _, CredentialKind as _, EventStore as _, KeyStore as _, KeyWrite as _, KeyedMessage as _,
        Lease as _, MessageStore as _, PLUGIN_STATES as _, Pending as _, PluginStore as _, Queued as _,
        ROLLED_BACK as _, RecordKey as _, RecordWrite as _, Revised as _, Revision as _, SessionStore as _, Shelf as _,
        Store as _, StoreError as _, Urgency as _, WebhookStore as _,
    };
    use postern_core::text::{
        Binary as _, base_name as _, fill as _, first_link as _, mention_tokens as _, without_nulls as _,
    };
    use postern_core::vcard::Detail as _;
    use postern_core::views::{ChatSummary as _, ContactView as _, GroupInfo as _, GroupSummary as _};
    use postern_core::webhook::{
        Answer as _, Condition as _, Delivery as _, DeliveryFailure as _, EvolutionOptions as _, FailureQuery as _,
        FilterField as _, FilterOperator as _, FilterValue as _, Filters as _, Formats as _, Rendered as _, Reply as _,
        Webhook as _, WebhookChange as _, WebhookFormat as _, WebhookId as _, WebhookOptions as _,
        WebhookTransport as _, new_secret as _, subscribers as _,
    };
    use postern_core::{
        Attempt as _, AttemptCause as _, Backlog as _, ChatPresence as _, DefaultSessions as _, Draft as _, Error as _,
        ErrorClass as _, EventLog as _, EventTail as _, Gateway as _, GatewayOptions as _, MemberOutcome as _,
        MessageRef as _, Missing as _, NewBatch as _, NewSession as _, QrCode as _, Redrive as _, RedriveOutcome as _,
        Rule as _, RuleChange as _, Scope as _, Secret as _, Sent as _, SessionView as _, Sessions as _,
        SharedCache as _, Template as _, TemplateChange as _, Timestamp as _, Webhooks as _, proto as _,
    };
    use postern_http::{
        ApiOptions as _, Asset as _, DialectFormats as _, EdgeOptions as _, GuardedTransport as _,
        IdentityProvider as _, OidcSettings as _, PeerClient as _, RemoteSandbox as _, ServerOptions as _,
        gateway_router as _, openapi as _, sandbox_router as _, serve as _, setup_url as _,
    };
    use postern_mcp::{ApiCall as _, GatewayApi as _, McpOptions as _, answer as _, serve_stdio as _};
    use postern_media::MediaConverter as _;
    use postern_memory::{
        Chunking as _, DEFAULT_AGENT as _, Excerpt as _, Found as _, Memory as _, MemoryOptions as _, NoteSummary as _,
        Query as _, SearchMode as _, Status as _, WriteMode as _, Writing as _, Written as _, each_note as _,
        put_back_note as _,
    };
    use postern_models::{
        Describer as _, Endpoint as _, EndpointSettings as _, FolderError as _, GeminiEmbedder as _,
        LocalEmbedder as _, OpenAiEmbedder as _, Transcriber as _,
    };
    use postern_plugins::{
        Ability as _, Config as _, Delivery as _, Health as _, Installation as _, InstanceChange as _,
        InstanceView as _, Limits as _, LogLine as _, MOST_ZIP_BYTES as _, Network as _, Package as _,
        PageRequest as _, PluginOptions as _, PluginView as _, Plugins as _, Review as _, stopped_by_errors as _,
        stored_states as _,
    };
    use postern_sandbox::SimulatedWhatsApp as _;
    use postern_store::{
        Contents as _, Database as _, DumpError as _, EncryptionKey as _, LocalBlobs as _, OpenError as _,
        S3Blobs as _, S3Settings as _, Sealing as _, check_dump as _, connect_to_postgres as _, dump as _,
        examine as _, is_current as _, load as _, open as _, open_shared as _, read_records as _, reseal as _,
    };
    use postern_whatsapp::{
        ClientVersion as _, DEFAULT_URL as _, INSECURE_TEST_CERTS as _, NativeEngine as _, NativeOptions as _,
        Server as _, is_baileys_key_used as _, read_baileys as _,
    };
}
