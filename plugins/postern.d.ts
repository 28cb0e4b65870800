// The plugin API of Postern.
//
// A plugin is CommonJS, and runs in QuickJS with no files, processes, environment or sockets. Beyond ECMAScript it has
// timers, console, URL, URLSearchParams, Buffer, TextEncoder, TextDecoder, structuredClone, crypto and
// Intl.DateTimeFormat. It can require its own files, and parts of node:buffer, node:crypto, node:events and node:url.

export type Awaitable<T> = T | Promise<T>;
export type Fields = Record<string, unknown>;

// The plugin

/** What `main` exports, as a class or an object. It needs `onLoad` or `onEnable`. */
export interface Plugin<Config = Fields> {
  /** Runs first. One that takes `config`, with no `onConfigChange`, is loaded again when the settings change. */
  onLoad?(ctx: Context<Config>, config: Config): Awaitable<void>;
  /** A throw keeps the plugin from starting. */
  onEnable?(ctx: Context<Config>): Awaitable<void>;
  /** A throw rejects the new settings. */
  onConfigChange?(ctx: Context<Config>, config: Config): Awaitable<void>;
  /** Called for the general settings and for those of each session and instance. A throw refuses them. */
  checkConfig?(config: Config): Awaitable<void>;
  onDisable?(ctx: Context<Config>): Awaitable<void>;
  onUnload?(ctx: Context<Config>): Awaitable<void>;
  healthCheck?(): Awaitable<{ healthy: boolean; message?: string }>;
}

/** Each call is checked against the manifest's `permissions` and `sessions`, and rejects with a {@link HostError}. */
export interface Context<Config = Fields> {
  readonly pluginId: string;
  /** The settings of the session being handled, with defaults filled in. Read it anew in each handler. */
  readonly config: Config;
  readonly logger: Logger;
  readonly storage: Storage;
  readonly hooks: HookRegistry;
  readonly events: Events;
  readonly api: Api;
  readonly router: Router;
  /** Needs `net:fetch`, and the host in the manifest's `net`. Redirects are not followed. */
  readonly net: { fetch(url: string | { href: string }, init?: FetchOptions): Promise<FetchResponse> };
  /** Needs `messages:send`. */
  readonly messages: {
    sendText(sessionId: string, chatId: string, text: string): Promise<Sent>;
    reply(sessionId: string, chatId: string, quotedId: string, text: string): Promise<Sent>;
  };
  readonly engine: Engine;
  readonly memory: Memory;
  /** Needs `conversation:send`, as do `handover` and `mappings`. */
  readonly conversations: { send(envelope: Envelope): Promise<Sent> };
  readonly handover: { set(key: ConversationKey, state: HandoverState): Promise<void> };
  readonly mappings: Mappings;
  /** The lowest priority runs first, and the default is 100. A handler has 5 s by default. */
  registerHook<Name extends HookName>(name: Name, handler: HookHandler<Name>, priority?: number): void;
  /** Handles a route of the manifest's `ingress`, once its signature is checked. Needs `webhook:ingress`. */
  registerWebhook(route: string, handler: (request: IngressRequest) => unknown): void;
  /** Needs `search:provide`. */
  registerSearchProvider(provider: (query: SearchQuery) => Awaitable<SearchResults>): void;
}

export interface HostError extends Error {
  code: string;
}

/** Writes to the plugin's own log, as `console` does. */
export type Logger = Record<'debug' | 'log' | 'info' | 'warn' | 'error', (...parts: unknown[]) => void>;

/** JSON values, shared by all sessions and kept across restarts. Needs `storage:use`. */
export interface Storage {
  /** Null when there is none. */
  get<Value = unknown>(key: string): Promise<Value | null>;
  set(key: string, value: unknown, ttlSeconds?: number): Promise<void>;
  has(key: string): Promise<boolean>;
  delete(key: string): Promise<void>;
  clear(): Promise<void>;
  /** The keys that start with `prefix`. */
  list(prefix?: string): Promise<string[]>;
  /** The keys that match, where `*` stands for any text. */
  keys(pattern?: string): Promise<string[]>;
  /** Atomic, and gives the new value. `ttlSeconds` applies only when this makes the key. */
  increment(key: string, by?: number, ttlSeconds?: number): Promise<number>;
  decrement(key: string, by?: number, ttlSeconds?: number): Promise<number>;
}

/** The agents' notes. The default `agent` is `main`. */
export interface Memory {
  /** Needs `memory:read`. Chats are found only with `messages:read` too, in the sessions that the plugin serves. */
  search(query: string, options?: MemoryQuery): Promise<MemoryResults>;
  /** Needs `memory:read`. Null when there is no such note. */
  get(path: string, options?: { agent?: string; from?: number; lines?: number }): Promise<NoteExcerpt | null>;
  /** Needs `memory:write`. By default it adds to today's file. */
  write(
    text: string,
    options?: { agent?: string; path?: string; mode?: 'append' | 'replace'; ifVersion?: string },
  ): Promise<{ path: string; startLine: number; endLine: number; version: string }>;
}

export interface MemoryQuery {
  agent?: string;
  mode?: MemoryResults['mode'];
  limit?: number;
  minScore?: number;
  /** Only these files and folders. An empty list finds nothing. */
  paths?: string[];
  /** None of these. */
  except?: string[];
}

export interface MemoryResults {
  hits: {
    path: string;
    startLine: number;
    endLine: number;
    score: number;
    snippet: string;
    source: 'note' | 'chat';
    sessionId?: string;
    chatId?: string;
    provider: string | null;
    model: string | null;
  }[];
  mode: 'hybrid' | 'keyword' | 'vector';
  provider: string | null;
  model: string | null;
  fallback: boolean;
  /** Why the search was less than what was asked for. */
  notice?: string;
}

export interface NoteExcerpt {
  path: string;
  text: string;
  from: number;
  lines: number;
  totalLines: number;
  version: string;
}

// Hooks

/** The `data` of each hook. Ten throws or timeouts in a row disable a plugin, so catch what outside services throw. */
export interface Hooks {
  'session:created': SessionState;
  'session:starting': SessionState;
  'session:ready': SessionState;
  /** Another name for `session:ready`. */
  'session:connected': SessionState;
  /** It fires only for a plugin with `sessions:write`. */
  'session:qr': GatewayEvents['session.qr'];
  'session:disconnected': GatewayEvents['session.disconnected'];
  'session:error': SessionState;
  'session:deleted': SessionState;
  /** Data that is returned replaces what webhooks get. The stored message stays as it is. */
  'message:received': Message;
  /** Only the text or caption can be changed. It does not fire for the plugin's own sends. */
  'message:sending': { sessionId: string; type: string; input: { chatId: string; text?: string; caption?: string } };
  /** As `message:received`. It also fires for the plugin's own sends. */
  'message:sent': Message;
  'message:failed': Omit<Ack, 'error'> & {
    sessionId: string;
    type: MessageType | null;
    input: { chatId: string; text: string | null };
    code: string | null;
    error: string | null;
  };
  'message:ack': Ack;
  /** After `message:received` or `message:sent`. */
  'message:persisted': { sessionId: string; message: Message };
  'message:deleted': { sessionId: string; message: GatewayEvents['message.revoked'] };
  /** At each attempt. A `payload` that is returned is what is signed and posted. */
  'webhook:before': WebhookAttempt & { payload: Fields };
  /** Before the first attempt. */
  'webhook:queued': WebhookAttempt;
  'webhook:delivered': WebhookOutcome;
  /** After `webhook:delivered` or `webhook:error`. */
  'webhook:after': WebhookOutcome;
  'webhook:error': WebhookOutcome;
  /** A delivery has failed three times. */
  'ingress:error': { pluginId: string; instanceId: string; route: string; deliveryId: string; error: string };
}

export interface SessionState extends Session {
  sessionId: string;
  /** Why it last disconnected. Not on `session:created` or `session:deleted`. */
  reason?: string | null;
}

export interface WebhookAttempt {
  sessionId: string;
  event: string;
  webhookId: string;
  deliveryId: string;
  /** From 1. */
  attempt: number;
}

export interface WebhookOutcome extends WebhookAttempt {
  success: boolean;
  statusCode: number | null;
  error: string | null;
}

export type HookName = keyof Hooks;

export interface HookEvent<Name extends HookName> {
  event: Name;
  data: Hooks[Name];
  sessionId: Name extends 'ingress:error' ? string | undefined : string;
  timestamp: Date;
  /** `Engine` for the hooks that follow the event log, such as `message:received` and `message:sent`. */
  source: string;
}

export interface HookResult<Name extends HookName> {
  /** False skips the later handlers. It also refuses a `message:sending`, and drops a `webhook:before`. */
  continue?: boolean;
  /** Replaces the data, and may have more fields. */
  data?: Hooks[Name] | (Hooks[Name] & Fields);
}

export type HookHandler<Name extends HookName> = (event: HookEvent<Name>) => Awaitable<HookResult<Name> | void>;

export interface ListenerEvent<Name extends HookName> extends HookEvent<Name> {
  session: { id: HookEvent<Name>['sessionId']; name?: string };
  message: Name extends 'message:sending'
    ? Hooks['message:sending']['input'] & { type: string; body?: string }
    : Name extends 'message:persisted' | 'message:deleted'
      ? Hooks[Name]['message']
      : Name extends `message:${string}`
        ? Hooks[Name]
        : undefined;
}

export interface ListenerResult<Name extends HookName> extends HookResult<Name> {
  /** As for `registerHook`, and false also withholds the event from webhooks. */
  continue?: boolean;
  /** The event with its `message` or `data` replaced, or the new data alone. */
  modified?: object;
  /** Counts as a throw. */
  error?: unknown;
}

export type Listener<Name extends HookName> = (event: ListenerEvent<Name>) => Awaitable<ListenerResult<Name> | void>;

export interface HookRegistry {
  on<Name extends HookName>(name: Name, listener: Listener<Name>, priority?: number): void;
  once<Name extends HookName>(name: Name, listener: Listener<Name>, priority?: number): void;
  off<Name extends HookName>(name: Name, listener: Listener<Name>): void;
}

// Events

/** The `data` of the gateway's events, which is what webhooks get. */
export interface GatewayEvents {
  'message.received': Message;
  'message.sent': Message;
  'message.choice': Message;
  'message.forwarded': Message;
  'message.mention': Message;
  'message.understood': Message & { understanding: Understanding };
  /** If its sender sends it again, that comes as `message.received`, with the same `id`. */
  'message.undecryptable': Message & { undecryptable: true };
  'status.received': Message;
  'message.ack': Ack;
  'message.failed': Ack;
  'message.album': { albumId: string; imageCount: number; videoCount: number; chatId: string };
  'message.receipt': { messageId: string; chatId: string; participant: string; status: DeliveryStatus };
  'message.edited': Change & { body: string; type: MessageType; hasMedia: boolean; mentionedIds?: string[] };
  'message.revoked': Change & { revokedId: string };
  'message.reaction': Change & { reaction: string; reactions: Record<string, string> };
  'message.pinned': Change & { pinned: boolean; durationSeconds?: number | null };
  'poll.vote': Change & { selectedOptions: string[] };
  'event.response': Change & { response: string; extraGuests?: number | null };
  'chat.ephemeral': Omit<Change, 'messageId'> & { ephemeralDuration: number };
  'batch.finished': { batchId: string; status: 'completed' | 'failed' | 'cancelled'; progress: Record<string, number> };
  'history.progress': HistoryProgress;
  'history.completed': HistoryProgress;
  'group.join': GroupChange;
  'group.leave': GroupChange;
  'group.join_request': GroupChange;
  'group.update': GroupChange & { changes: Fields };
  'call.received': Call;
  'call.accepted': Call;
  'call.rejected': Call;
  'call.missed': Call;
  'presence.update': { chatId: string; participants: { id: string; state: string; lastSeen?: number }[] };
  'session.status': { status: SessionStatus };
  'session.qr': { qr: string };
  'session.passkey': Fields;
  'session.authenticated': { phone: string | null; pushName: string | null };
  'session.disconnected': { reason: string; message: string; retryAt: string | null };
  'session.reconnect_loop': { attempts: number; nextDelayMs: number };
  'session.restriction': Fields;
}

/** A chunk of the history that the phone shares has been stored. */
export interface HistoryProgress {
  sessionId: string;
  series: 'initial' | 'recent' | 'full' | 'on_demand' | 'other';
  /** How much of the series the phone had sent with this chunk, in percent. Null when it did not say. */
  progress: number | null;
  /** The messages of this chunk that are within `historyDays`. */
  messages: number;
  /** The chunks that the phone has announced and that are not yet stored. */
  chunksLeft: number;
}

export type EventListener<Name extends string> = Name extends keyof GatewayEvents
  ? (data: GatewayEvents[Name], about: { event: Name; sessionId: string; timestamp: Date }) => unknown
  : (...args: any[]) => unknown;

/** The gateway's events by their webhook names. Any other name is the plugin's own, and never leaves it. */
export interface Events {
  on<Name extends string>(name: Name, listener: EventListener<Name>): this;
  once<Name extends string>(name: Name, listener: EventListener<Name>): this;
  off<Name extends string>(name: Name, listener: EventListener<Name>): this;
  /** Whether anything listened. */
  emit(name: string, ...args: unknown[]): boolean;
}

// Calls to the gateway

export interface Api {
  /** Needs `sessions:read`. */
  sessions: {
    list(): Promise<Session[]>;
    get(sessionId: string): Promise<Session>;
    getStatus(sessionId: string): Promise<SessionStatus>;
  };
  /** Needs `messages:send` to send, and `messages:read` to read. */
  messages: {
    send(sessionId: string, message: Outgoing): Promise<Sent & { id: string }>;
    get(sessionId: string, messageId: string): Promise<Message | null>;
    list(sessionId: string, chatId: string, limit?: number): Promise<Message[]>;
    /** Waits for it if it is still to come, which can take longer than a hook has. Null when no model sees the file. */
    getUnderstanding(sessionId: string, chatId: string, messageId: string): Promise<Understanding | null>;
  };
  /** Needs `contacts:read`. */
  contacts: {
    list(sessionId: string): Promise<Contact[]>;
    get(sessionId: string, contactId: string): Promise<Contact | null>;
    /** Whether the number is on WhatsApp. */
    exists(sessionId: string, phone: string): Promise<boolean>;
  };
  /** Needs `groups:read`. */
  groups: {
    list(sessionId: string): Promise<GroupSummary[]>;
    get(sessionId: string, groupId: string): Promise<Group | null>;
    getParticipants(sessionId: string, groupId: string): Promise<Participant[]>;
  };
  /** As `net.fetch`, with JSON both ways. It resolves for any status, so look at `ok`. */
  http: Record<'get' | 'delete', HttpCall> & Record<'post' | 'put' | 'patch', HttpCallWithBody>;
}

/** Needs `engine:read`. */
export interface Engine {
  getGroupInfo(sessionId: string, groupId: string): Promise<Group | null>;
  getContacts(sessionId: string): Promise<Contact[]>;
  getContactById(sessionId: string, contactId: string): Promise<Contact | null>;
  checkNumberExists(sessionId: string, phone: string): Promise<boolean>;
  getChats(sessionId: string): Promise<Chat[]>;
  getChatHistory(sessionId: string, chatId: string, limit?: number, includeMedia?: boolean): Promise<Message[]>;
  /** The one id of a chat that goes by both a number and a LID. */
  canonicalChatId(sessionId: string, chatId: string): Promise<string>;
}

export interface Content {
  /** `text` by default. `file` is another name for `document`. */
  type?: 'text' | 'image' | 'video' | 'audio' | 'voice' | 'file' | 'document' | 'sticker' | 'location';
  /** The caption, for a file. */
  text?: string;
  /** Its host must be in the manifest's `net`. */
  mediaUrl?: string;
  filename?: string;
  /** A repeat with the same key within 24 hours sends nothing. For sends that no hook makes. */
  idempotencyKey?: string;
  /** The id of a message to quote. */
  replyTo?: string;
  latitude?: number;
  longitude?: number;
  /** Only for a link whose host is in the manifest's `net`. */
  linkPreview?: boolean;
}

/** `body` is another name for `text`. */
export type Outgoing = Content & { body?: string } & ({ chatId: string } | { phone: string });

export interface Sent {
  messageId: string;
  timestamp: number;
}

export interface FetchOptions {
  method?: string;
  headers?: Record<string, string | undefined> | Iterable<[string, string]>;
  body?: string | ArrayBuffer | ArrayBufferView;
  timeoutMs?: number;
}

export interface FetchResponse {
  ok: boolean;
  status: number;
  statusText: string;
  headers: Record<string, string>;
  body: string;
}

export interface HttpOptions {
  headers?: Record<string, string>;
  /** Added to the URL's query. */
  params?: Record<string, string | number | boolean>;
  timeoutMs?: number;
  /** Another name for `timeoutMs`. */
  timeout?: number;
}

export interface HttpResponse<Data = any> extends FetchResponse {
  /** The body as JSON, or as text when it is not JSON. */
  data: Data;
}

export type HttpCall = <Data = any>(url: string, options?: HttpOptions) => Promise<HttpResponse<Data>>;
/** Text and bytes go as they are, `URLSearchParams` as a form, and anything else as JSON. */
export type HttpCallWithBody = <Data = any>(
  url: string,
  body?: unknown,
  options?: HttpOptions,
) => Promise<HttpResponse<Data>>;

// Routes and pages

/** Routes under `/plugin/<id>/`, reached only by those who may view the plugin. A path may have `:name` and `*`. */
export type Router = Record<
  'get' | 'post' | 'put' | 'patch' | 'delete' | 'all',
  (path: string, handler: RouteHandler) => void
>;

/** Answers through `res`, or by returning a value for `res.send`. */
export type RouteHandler = (req: RouteRequest, res: RouteResponse) => unknown;

export interface RouteRequest {
  method: string;
  path: string;
  params: Record<string, string>;
  query: Record<string, string>;
  headers: Record<string, string>;
  /** Parsed when it is JSON or a form, and undefined when it is empty. */
  body: unknown;
  rawBody: string;
  caller: Caller;
}

export interface Caller {
  kind: string;
  id: string;
  name: string;
  role: string;
  permissions: string[];
  /** Session ids, where none means all. The plugin's own calls are not limited by it, so a route has to keep to it. */
  allowedSessions: string[];
  has(permission: string): boolean;
}

export interface RouteResponse {
  status(code: number): this;
  set(header: string, value: string | number): this;
  type(contentType: string): this;
  json(value: unknown): void;
  html(text: string): void;
  /** Text as plain text, a `Uint8Array` as bytes, and anything else as JSON. */
  send(body?: unknown): void;
  end(body?: unknown): void;
}

// Integrations

export interface ConversationKey {
  sessionId: string;
  chatId: string;
  instanceId: string;
}

/** With `instanceId`, `sessionId` defaults to the instance's session. */
export interface Envelope extends Content, Partial<ConversationKey> {
  /** With `instanceId` and no `chatId`, it goes to the chat that is mapped to this conversation. */
  source?: { provider?: string; externalConversationId: string };
}

/** While it is not `bot`, other plugins get no `message:received` of the chat. */
export type HandoverState = 'bot' | 'human' | 'closed';

/** Ties chats to the conversations of an outside service. */
export interface Mappings {
  upsert(key: ConversationKey, providerConversationId: string): Promise<void>;
  get(key: ConversationKey): Promise<{ providerConversationId: string; handoverState: HandoverState } | null>;
  getByProvider(
    instanceId: string,
    providerConversationId: string,
  ): Promise<{ sessionId: string; chatId: string; handoverState: HandoverState } | null>;
}

export interface IngressRequest {
  instanceId: string;
  sessionId?: string;
  deliveryId: string;
  method: string;
  headers: Record<string, string>;
  query: Record<string, string>;
  body: string;
  rawBody: string;
  verified: boolean;
}

export interface SearchQuery {
  q: string;
  sessionId?: string;
  chatId?: string;
  from?: string;
  direction?: string;
  type?: string;
  /** Unix milliseconds, as is `dateTo`. */
  dateFrom?: number;
  dateTo?: number;
  limit: number;
  offset: number;
}

export interface SearchResults {
  hits: object[];
  total: number;
}

// Sessions, messages, contacts and groups

export type SessionStatus =
  | 'created'
  | 'initializing'
  | 'qr_ready'
  | 'authenticating'
  | 'ready'
  | 'disconnected'
  | 'failed';

export interface Session {
  id: string;
  name: string;
  status: SessionStatus;
  phone: string | null;
  pushName: string | null;
}

export type ChatKind = 'individual' | 'group' | 'channel' | 'status' | 'broadcast' | 'unknown';
export type DeliveryStatus = 'pending' | 'sent' | 'delivered' | 'read' | 'failed';
export type MessageType =
  | ('text' | 'image' | 'video' | 'audio' | 'voice' | 'document' | 'sticker' | 'location' | 'contact')
  | ('poll' | 'event' | 'call' | 'revoked' | 'order' | 'product' | 'masked' | 'unknown');

export interface Message {
  id: string;
  /** Its `id` in the HTTP API's list of messages. */
  recordId: string;
  from: string;
  to: string;
  chatId: string;
  /** The text or caption, and empty when there is none. */
  body: string;
  type: MessageType;
  /** Unix seconds. */
  timestamp: number;
  fromMe: boolean;
  /** In `message:sent`: it was written on the phone or on another linked device. */
  fromPhone?: boolean;
  isGroup: boolean;
  kind: ChatKind;
  /** Null when WhatsApp has not revealed it. */
  senderPhone: string | null;
  senderLid?: string;
  isLidSender: boolean;
  /** Who wrote it, in a group. */
  author?: string;
  contact?: { pushName: string };
  isStatusBroadcast?: boolean;
  quotedMessage?: { id: string; body: string };
  mentionedIds?: string[];
  mentionsMe?: boolean;
  mentionsAll?: boolean;
  ephemeralDuration?: number;
  isForwarded?: boolean;
  viewOnce?: boolean;
  /** Its content can be seen on the phone alone. */
  phoneOnly?: boolean;
  /** It could not be decrypted. If its sender sends it again, that message takes its place. */
  undecryptable?: boolean;
  edited?: boolean;
  starred?: boolean;
  albumId?: string;
  backgroundColor?: string;
  font?: number;
  media?: Media;
  /** It comes after the message, with the event `message.understood`. */
  understanding?: Understanding;
  linkPreview?: { url: string; title: string; description?: string };
  location?: Location;
  contacts?: { name: string; vcard: string }[];
  poll?: { name: string; options: string[]; allowMultipleAnswers: boolean };
  event?: Fields;
  buttons?: { type: string; text: string; id?: string; value?: string; description?: string; section?: string }[];
  footer?: string;
  /** The button or row that it answers with. */
  button?: { id: string; text: string; format: string };
  order?: Fields;
  product?: Fields;
  /** The protobuf of a kind that is not understood, in base64. */
  raw?: string;
}

export interface Media {
  mimetype: string;
  filename?: string;
  sizeBytes: number;
  /** A link that needs no key, and expires. */
  url?: string;
  /** The file in base64, unless `omitted`. */
  data?: string;
  omitted: boolean;
  width?: number;
  height?: number;
  seconds?: number;
  animated?: boolean;
  videoNote?: boolean;
}

/** What a model made of a message's file. It has a `text` or an `error`. */
export interface Understanding {
  kind: 'transcript' | 'description';
  model: string;
  text?: string;
  error?: string;
}

export interface Location {
  latitude: number;
  longitude: number;
  description?: string;
  address?: string;
  url?: string;
  live?: boolean;
}

export interface Ack {
  id: string;
  messageId: string;
  chatId: string;
  status: DeliveryStatus;
  /** -1 failed, 1 sent, 2 delivered, 3 read. */
  ack: number;
  error?: { code: string; message: string; expiresAt?: string };
}

/** Something done to the message `messageId`. */
export interface Change
  extends Pick<Message, 'id' | 'chatId' | 'from' | 'to' | 'fromMe' | 'isGroup' | 'kind' | 'timestamp'> {
  messageId: string;
  senderId: string;
}

export interface GroupChange {
  groupId: string;
  actorId?: string | null;
  participantIds: string[];
  timestamp: number;
}

export interface Call {
  callId: string;
  from: string;
  isVideo: boolean;
  isGroup: boolean;
  timestamp: number;
}

export interface Contact {
  id: string;
  lid: string | null;
  number: string | null;
  /** In the account's address book. */
  name: string | null;
  /** The name that they go by. */
  pushName: string | null;
  isMyContact: boolean;
  isBlocked: boolean;
}

export interface Chat {
  id: string;
  lid: string | null;
  name: string;
  kind: ChatKind;
  isGroup: boolean;
  unreadCount: number;
  lastMessage: string;
  lastMessageType: MessageType;
  /** Unix seconds. */
  timestamp: number;
  archived: boolean;
  pinned: boolean;
  muted: boolean;
  /** Unix milliseconds. */
  muteExpiration?: number;
  ephemeralSeconds?: number;
}

export interface GroupSummary {
  id: string;
  name: string;
  participantsCount: number;
  /** Whether the session's account is. */
  isAdmin: boolean;
  isCommunity: boolean;
  /** The community that it belongs to. */
  linkedParentJID: string | null;
}

export interface Group extends GroupSummary {
  description?: string;
  owner?: string;
  /** Unix seconds. */
  createdAt?: number;
  participants: Participant[];
  participantCount: number;
  /** Only admins may write. */
  announce: boolean;
  isAnnounce: boolean;
  /** Only admins may change its name, description and picture. */
  locked: boolean;
  /** The session's account may not write. */
  isReadOnly: boolean;
  ephemeralSeconds: number;
  memberAddMode: string;
  joinApproval: boolean;
}

export interface Participant {
  id: string;
  lid: string | null;
  /** Empty when WhatsApp has not revealed it. */
  number: string;
  isAdmin: boolean;
  isSuperAdmin: boolean;
}

// manifest.json

export interface Manifest {
  /** Up to 64 lower-case letters, digits, dots, hyphens and underscores. With no `id` and no `type`, it is `name`. */
  id?: string;
  name: string;
  version: string;
  type?: 'extension';
  /** The CommonJS file that exports the plugin. */
  main: string;
  description?: string;
  author?: string | Fields;
  provides?: string[];
  /** What the plugin may do. */
  permissions?: Permission[];
  /** What admins may grant to users and keys. */
  userPermissions?: UserPermission[];
  /** The sessions that it may use: ids, names or `*`. */
  sessions?: string[];
  /** Whether it can be turned on and set up for each session, as it can by default. */
  sessionScoped?: boolean;
  net?: {
    /** `host`, `host:port`, `*.domain` or `*`. */
    allow?: string[];
    /** The settings that hold a URL, whose host and port are allowed too. */
    allowConfigHosts?: string[];
  };
  /** Required of a plugin that has settings. */
  configSchema?: Schema;
  /** Another place for `configSchema`. */
  config?: { schema: Schema };
  /** An HTML page for editing the settings. */
  configUi?: { entry: string };
  /**
   * A folder to serve under `/plugin/<id>/`. Its pages have no cookies, no `localStorage` and no outside hosts, and
   * must use relative URLs, which carry the viewer's authority.
   */
  pages?: string;
  ingress?: IngressRoute[];
  sdkVersion?: string;
  minPosternVersion?: string;
  minOpenWAVersion?: string;
  openwa?: { minVersion?: string; maxVersion?: string };
}

export type Permission =
  | 'messages:send'
  | 'messages:read'
  | 'contacts:read'
  | 'groups:read'
  | 'engine:read' // The three above.
  | 'sessions:read'
  | 'sessions:write' // The one above, and the codes that link a phone.
  | 'storage:read'
  | 'storage:write'
  | 'storage:use' // The two above.
  | 'net:fetch'
  | 'conversation:send'
  | 'webhook:ingress'
  | 'search:provide'
  | 'memory:read'
  | 'memory:write'
  | ('messages:write' | 'http:outbound') // Other names for messages:send and net:fetch.
  | ('contacts:write' | 'groups:write' | 'system:info' | 'system:config'); // Accepted, with no call behind them.

export interface UserPermission {
  /** `<plugin id>:<name>`. */
  name: `${string}:${string}`;
  description?: string;
  /**
   * `view` opens the plugin's pages and routes. `configure` also changes its settings, reads its logs, and starts and
   * stops it. With neither, the permission means what the plugin's routes make of it.
   */
  allows?: 'view' | 'configure';
}

/** A part of JSON Schema, with no `$ref`, `oneOf`, `anyOf`, `allOf`, `not` or `patternProperties`. */
export interface Schema {
  type?: 'string' | 'textarea' | 'number' | 'integer' | 'boolean' | 'array' | 'object';
  title?: string;
  description?: string;
  /** Not filled in for the items of a list. */
  default?: unknown;
  enum?: unknown[];
  /** This field, or these of its `properties`. */
  required?: boolean | string[];
  /** Masked when it is read, and in the log. */
  secret?: boolean;
  /** Bounds a number, or the length of a text or list. */
  min?: number;
  max?: number;
  minimum?: number;
  maximum?: number;
  minLength?: number;
  maxLength?: number;
  minItems?: number;
  maxItems?: number;
  pattern?: string;
  items?: Schema;
  properties?: Record<string, Schema>;
  additionalProperties?: boolean;
}

/** A route that an outside service calls, with a signature in place of a key. */
export interface IngressRoute {
  route: string;
  /** Accepted and not used, as is `verify`. */
  mode?: string;
  verify?: string;
  /** It can only lower the gateway's 2 MB. */
  maxBodyBytes?: number;
  /** A GET whose query has the instance's `verifyToken` as `tokenParam` is answered with its `echoParam`. */
  challenge?: { method?: 'GET'; tokenParam: string; echoParam: string };
  signature: {
    /** `none` needs the gateway's ALLOW_UNSIGNED_INGRESS. */
    scheme: 'hmac-sha256' | 'standard-webhooks' | 'shared-secret' | 'none';
    /** Required for `hmac-sha256` and `shared-secret`. */
    header?: string;
    /** What is signed, such as `{timestamp}.{rawBody}`. */
    contentTemplate?: string;
    encoding?: 'hex' | 'base64';
    prefix?: string;
    timestampHeader?: string;
    toleranceSec?: number;
    /** The header by which a repeated delivery is known. */
    dedupHeader?: string;
  };
  /** Deliveries with the same one are handled in order. With none, all of an instance are. */
  conversationId?: { header?: string; jsonPointer?: string };
  response?: {
    preflight?: { type: 'session-alive' }[];
    ack?: { status?: number; headers?: Record<string, string>; body?: string };
  };
}
