// A loopback stand-in for Meta's Graph API and its webhooks. It follows the documentation, and refuses what that does not allow.

import { createHash, createHmac, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';

import { Refusal, checkMessage, checkUpload, need, object, optionalText } from './meta-rules.js';

const VERSION = 'v24.0';
/** Graph may give fewer than `limit`, and only the lack of `next` marks the end. */
const LONGEST_PAGE = 25;
const NUMBER_FIELDS = ['id', 'display_phone_number', 'verified_name', 'quality_rating', 'code_verification_status', 'platform_type'];
const MORE_NUMBER_FIELDS = ['status', 'name_status', 'throughput', 'messaging_limit_tier', 'account_mode', 'is_official_business_account'];
const TEMPLATE_FIELDS = ['id', 'name', 'language', 'status', 'category', 'components', 'parameter_format'];
const PROFILE_LIMITS = { about: 139, address: 256, description: 512, email: 128, vertical: 32 };

/**
 * @typedef {{ id: string, accessToken: string, appSecret: string, numbers: BusinessNumber[], templates: any[] }} Account
 * @typedef {{ phone?: string, userId?: string, name: string, isWindowOpen: boolean }} Person
 * @typedef {{ wamid: string, person: Person, body: any }} Accepted
 * @typedef {{ method: string, edge: string, url: URL, token?: string, body: any, at: number }} Seen
 *
 * @typedef {object} Twist What becomes of a request that is carried out.
 * @property {(message: Accepted) => unknown} [first] Awaited before the answer.
 * @property {'drop' | 'hang' | 'cut' | 'proxy error'} [answer] In place of the answer. `cut` ends it after its headers.
 *
 * @typedef {number | Twist} Step A number is the code of a refusal.
 */

let lastId = 106540352240000;
let lastPhone = 15550200000;
const newId = () => String(++lastId);
const now = () => String(Math.floor(Date.now() / 1000));
/** Like Meta's, it has the characters of base64 that a URL does not take. */
export const newWamid = () => `wamid.HBgL${randomBytes(24).toString('base64')}+/A=`;

/** @type {(secret: string, body: string) => string} */
export const sign = (secret, body) => `sha256=${createHmac('sha256', secret).update(body).digest('hex')}`;

/**
 * As Meta writes it, in ASCII and with escaped slashes, so a signature checked against JSON that was written anew does not match.
 * @param {unknown[]} entry
 */
export function notification(entry) {
  const escape = (/** @type {string} */ unit) => (unit === '/' ? '\\/' : `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
  return JSON.stringify({ object: 'whatsapp_business_account', entry }).replace(/[/\u0080-\uffff]/g, escape);
}

/** @type {(item: Record<string, unknown>, url: URL, usual: string[], others?: string[]) => object} */
const fieldsOf = (item, url, usual, others = []) => {
  const asked = url.searchParams.get('fields')?.split(',') ?? usual;
  for (const field of asked) need([...usual, ...others].includes(field), `Tried accessing nonexisting field (${field})`);
  return Object.fromEntries(['id', ...asked].map((field) => [field, item[field]]));
};

/** @type {(items: object[], url: URL) => object} */
const page = (items, url) => {
  const cursor = (/** @type {number} */ index) => Buffer.from(`??>${index}`).toString('base64');
  const after = url.searchParams.get('after');
  const start = after === null ? 0 : items.findIndex((_, index) => cursor(index) === after) + 1;
  need(after === null || start > 0, 'The After Cursor specified is invalid');
  const data = items.slice(start, start + Math.min(Number(url.searchParams.get('limit') ?? LONGEST_PAGE), LONGEST_PAGE));
  if (!data.length) return { data };
  const cursors = { before: cursor(start), after: cursor(start + data.length - 1) };
  const next = new URL(url);
  next.searchParams.set('after', cursors.after);
  return { data, paging: { cursors, next: start + data.length < items.length ? next.href : undefined } };
};

export class BusinessNumber {
  id = newId();
  phone = String(++lastPhone);
  display = this.phone.replace(/^(\d)(\d{3})(\d{3})/, '+$1 $2-$3-');
  name = `Shop ${this.phone}`;
  quality = 'GREEN';
  /** @type {Record<string, unknown>} */
  profile = { about: 'Hey there', vertical: 'OTHER', profile_picture_url: 'https://pictures.example/shop.jpg' };
  /** @type {'error' | 'status'} How it says that the 24-hour window is closed: in the answer, or by a later webhook. */
  closedWindow = 'error';
  /** @type {Seen[]} Also those that were refused. */
  requests = [];
  /** @type {Accepted[]} */
  accepted = [];
  /** @type {any[]} The requests that marked a message as read. */
  reads = [];
  /** @type {Map<string, { mimetype: string, bytes: Buffer, filename?: string }>} */
  files = new Map();
  /** @type {Record<string, Step[]>} What the next requests meet, by their edge, such as `messages`. The number itself is `''`. */
  script = {};
  /** @type {Person[]} */
  #people = [];
  #received = new Set();

  /**
   * @param {Meta} meta
   * @param {Account} account
   */
  constructor(meta, account) {
    this.meta = meta;
    this.account = account;
  }

  /** As a cloud session takes them. */
  get credentials() {
    const { id, accessToken, appSecret } = this.account;
    return { phoneNumberId: this.id, businessAccountId: id, accessToken, appSecret };
  }

  /** Every request to send a message. */
  get attempts() {
    return this.requests.filter(({ edge, body }) => edge === 'messages' && !body?.status);
  }

  /**
   * By default, someone who wrote within the last 24 hours.
   * @param {Partial<Person>} [details]
   */
  person(details) {
    const person = { phone: String(++lastPhone), name: 'Ann', isWindowOpen: true, ...details };
    this.#people.push(person);
    return person;
  }

  /** @type {(mimetype: string, bytes: Buffer) => { id: string, mime_type: string, sha256: string }} */
  file(mimetype, bytes) {
    const id = newId();
    this.files.set(id, { mimetype, bytes });
    return { id, mime_type: mimetype, sha256: createHash('sha256').update(bytes).digest('base64') };
  }

  /** @type {(person: Person, type: string, content: unknown, more?: object) => any} */
  message(person, type, content, more) {
    const message = { from: person.phone, from_user_id: person.userId, id: newWamid(), timestamp: now(), type, [type]: content, ...more };
    person.isWindowOpen = true;
    this.#received.add(message.id);
    return message;
  }

  /** @type {(person: Person, type: string, content: unknown) => any} What was written on the business's phone. */
  echo(person, type, content) {
    const id = newWamid();
    this.#received.add(id);
    return { from: this.phone, to: person.phone, to_user_id: person.userId, id, timestamp: now(), type, [type]: content };
  }

  /** @type {(message: Accepted, status: string, code?: number) => object} */
  status({ wamid, person, body }, status, code) {
    const recipient = { recipient_id: person.phone, recipient_user_id: person.userId };
    const errors = code === undefined ? undefined : [new Refusal(code).inStatus];
    return { id: wamid, status, timestamp: now(), ...recipient, biz_opaque_callback_data: body.biz_opaque_callback_data, errors };
  }

  /** @type {(value: { messages?: any[], statuses?: any[], message_echoes?: any[], errors?: any[] }) => object} */
  change(value) {
    const wrote = (/** @type {Person} */ { phone, userId }) =>
      value.messages?.some((message) => (phone ? message?.from === phone : message?.from_user_id === userId));
    const contacts = this.#people.filter(wrote).map(({ phone, userId, name }) => ({ profile: { name }, wa_id: phone, user_id: userId }));
    const metadata = { display_phone_number: this.phone, phone_number_id: this.id };
    return {
      value: { messaging_product: 'whatsapp', metadata, contacts: contacts.length ? contacts : undefined, ...value },
      field: value.message_echoes ? 'smb_message_echoes' : 'messages',
    };
  }

  /** @param {Parameters<BusinessNumber['change']>} values */
  entry(...values) {
    return { id: this.account.id, changes: values.map((value) => this.change(value)) };
  }

  /**
   * Posts one change, and throws unless it is taken.
   * @param {Parameters<BusinessNumber['change']>[0]} value
   */
  async notify(value) {
    const { status, text } = await this.meta.post(notification([this.entry(value)]), this.account.appSecret);
    if (status !== 200) throw new Error(`The webhook answered ${status}: ${text}`);
  }

  /** @param {URL} url */
  describe(url) {
    const { id, display: display_phone_number, name: verified_name, quality: quality_rating } = this;
    const fixed = {
      code_verification_status: 'VERIFIED',
      platform_type: 'CLOUD_API',
      status: 'CONNECTED',
      throughput: { level: 'STANDARD' },
    };
    return fieldsOf({ id, display_phone_number, verified_name, quality_rating, ...fixed }, url, NUMBER_FIELDS, MORE_NUMBER_FIELDS);
  }

  /** @param {Seen} request */
  async answer({ method, edge, url, body }) {
    if (method === 'POST') need(body?.messaging_product === 'whatsapp', 'The parameter messaging_product is required');
    switch (`${method} ${edge}`) {
      case 'GET ':
        return this.describe(url);
      case 'POST messages':
        return body.status ? this.#markRead(body) : this.#send(body);
      case 'POST media':
        return this.#upload(body);
      case 'GET whatsapp_business_profile': {
        const others = [...Object.keys(PROFILE_LIMITS), 'websites', 'profile_picture_url'];
        return { data: [{ ...fieldsOf(this.profile, url, ['messaging_product'], others), messaging_product: 'whatsapp' }] };
      }
      case 'POST whatsapp_business_profile':
        object('profile', body, ['messaging_product', 'websites', 'profile_picture_handle', ...Object.keys(PROFILE_LIMITS)]);
        for (const [key, limit] of Object.entries(PROFILE_LIMITS))
          optionalText(key, body[key] === '' && key !== 'about' ? undefined : body[key], limit);
        need(body.websites === undefined || body.websites?.length <= 2, 'Param websites must have at most 2 elements');
        Object.assign(this.profile, body);
        return { success: true };
      default:
        throw new Refusal(2500, `Unknown path components: /${edge}`);
    }
  }

  /** @param {any} body */
  #markRead(body) {
    object('status', body, ['messaging_product', 'status', 'message_id', 'typing_indicator']);
    need(body.status === 'read', 'Param status must be read');
    need(this.#received.has(body.message_id), `Invalid message_id ${body.message_id}`, 131009);
    need(body.typing_indicator === undefined || body.typing_indicator?.type === 'text', "Param typing_indicator['type'] must be text");
    this.reads.push(body);
    return { success: true };
  }

  /** @param {any} form */
  async #upload({ file, type }) {
    need(file instanceof File, 'The parameter file is required');
    need(typeof type === 'string' && type.includes('/'), 'The parameter type is required');
    const bytes = Buffer.from(await file.arrayBuffer());
    for (const mimetype of [file.type, type]) checkUpload(mimetype, bytes);
    const id = newId();
    this.files.set(id, { mimetype: file.type, bytes, filename: file.name });
    return { id };
  }

  /** @param {any} body */
  #send(body) {
    const knows = (/** @type {string} */ id) => this.#received.has(id) || this.accepted.some(({ wamid }) => wamid === id);
    checkMessage(body, { files: this.files, templates: this.account.templates, knows });
    const phone = body.to?.replace(/\D/g, '');
    need(phone !== this.phone, 'Sender and recipient phone number is the same', 131021);
    const known = this.#people.find((person) => (phone ? person.phone === phone : person.userId === body.recipient));
    need(known || phone, `No user has the id ${body.recipient}`, 131009);
    const message = { wamid: newWamid(), person: known ?? this.person({ phone, isWindowOpen: false }), body };
    if (!message.person.isWindowOpen && body.type !== 'template') {
      need(this.closedWindow === 'status', 'More than 24 hours have passed since the customer last replied to this number', 131047);
      this.#undeliverable.push(message);
    }
    this.accepted.push(message);
    const contact = phone ? { input: body.to, wa_id: phone } : { input: body.recipient, user_id: body.recipient };
    const message_status = body.type === 'template' ? 'accepted' : undefined;
    return { messaging_product: 'whatsapp', contacts: [contact], messages: [{ id: message.wamid, message_status }] };
  }

  /** @type {Accepted[]} */
  #undeliverable = [];

  /** Fails what it has accepted outside the window. */
  failLate() {
    return this.notify({ statuses: this.#undeliverable.splice(0).map((message) => this.status(message, 'failed', 131047)) });
  }
}

/** @type {(account: Account, request: Seen) => object} */
const answerForAccount = (account, { method, edge, url, body }) => {
  const query = url.searchParams;
  switch (`${method} ${edge}`) {
    case 'GET phone_numbers':
      return page(
        account.numbers.map((number) => number.describe(url)),
        url,
      );
    case 'GET message_templates': {
      const filters = ['name', 'status', 'language', 'category'].filter((key) => query.has(key));
      const found = account.templates.filter((template) => filters.every((key) => template[key].includes(query.get(key))));
      return page(
        found.map((template) => fieldsOf(template, url, TEMPLATE_FIELDS, ['rejected_reason', 'quality_score'])),
        url,
      );
    }
    case 'POST message_templates': {
      object('template', body, ['name', 'language', 'category', 'components', 'parameter_format', 'allow_category_change']);
      need(/^[a-z0-9_]{1,512}$/.test(body.name ?? ''), 'A template name has only lower-case letters, digits and underscores');
      need(typeof body.language === 'string', 'The parameter language is required');
      need(['AUTHENTICATION', 'MARKETING', 'UTILITY'].includes(body.category?.toUpperCase()), 'The parameter category is required');
      need(
        body.components?.some((/** @type {any} */ { type }) => type?.toUpperCase() === 'BODY'),
        'A template needs a body',
      );
      need(
        !account.templates.some(({ name, language }) => name === body.name && language === body.language),
        'Content in this language already exists',
      );
      const created = { id: newId(), status: 'PENDING', category: body.category };
      account.templates.push({ parameter_format: 'POSITIONAL', ...body, ...created });
      return created;
    }
    case 'DELETE message_templates': {
      const kept = account.templates.filter(({ id, name }) => name !== query.get('name') || (query.get('hsm_id') ?? id) !== id);
      need(kept.length < account.templates.length, 'Message template not found');
      account.templates = kept;
      return { success: true };
    }
    default:
      throw new Refusal(2500, `Unknown path components: /${edge}`);
  }
};

/** @type {(request: http.IncomingMessage) => Promise<any>} JSON is read only if it is declared. */
const bodyOf = async (request) => {
  const [bytes, type = ''] = [await buffer(request), request.headers['content-type']];
  try {
    if (type.startsWith('application/json')) return JSON.parse(bytes.toString());
    return Object.fromEntries(await new Response(new Uint8Array(bytes), { headers: { 'content-type': type } }).formData());
  } catch {
    return undefined;
  }
};

export class Meta {
  /** Where it posts its webhooks. */
  callbackUrl = '';
  /** @type {Seen[]} */
  requests = [];
  /** @type {BusinessNumber[]} */
  #numbers = [];
  #port = 0;
  #server = http.createServer((request, response) =>
    this.#serve(request, response).catch((error) => {
      // Anything but a client that has left is a mistake here, and must fail the test.
      if (!request.socket.destroyed) throw error;
    }),
  );

  /** The gateway's CLOUD_API_URL. */
  get url() {
    return `http://127.0.0.1:${this.#port}/${VERSION}`;
  }

  /** After `close`, on the same port. */
  async listen() {
    // So that no request meets a connection that is just being closed.
    this.#server.keepAliveTimeout = 0;
    await once(this.#server.listen(this.#port, '127.0.0.1').unref(), 'listening');
    this.#port = /** @type {import('node:net').AddressInfo} */ (this.#server.address()).port;
    return this;
  }

  async close() {
    const closed = once(this.#server.close(), 'close');
    this.#server.closeAllConnections();
    await closed;
  }

  /** @param {Account} [account] By default a new one, with an app and a token of its own. */
  addNumber(account) {
    const secret = () => randomBytes(16).toString('hex');
    account ??= { id: newId(), accessToken: `EAA${secret()}`, appSecret: secret(), numbers: [], templates: [] };
    const number = new BusinessNumber(this, account);
    account.numbers.push(number);
    this.#numbers.push(number);
    return number;
  }

  /**
   * @param {string} body
   * @param {string} [secret] Without it, and without a `signature`, the request is not signed.
   */
  async post(body, secret, signature = secret && sign(secret, body)) {
    const headers = { 'content-type': 'application/json', ...(signature && { 'x-hub-signature-256': signature }) };
    const answer = await fetch(this.callbackUrl, { method: 'POST', headers, body });
    return { status: answer.status, text: await answer.text() };
  }

  /** @type {(request: http.IncomingMessage, response: http.ServerResponse) => Promise<unknown>} */
  async #serve(request, response) {
    const url = new URL(request.url ?? '', this.url);
    const [, version, node = '', ...rest] = url.pathname.split('/');
    const isDownload = version === 'whatsapp_business';
    const [id, edge] = isDownload ? [url.searchParams.get('mid') ?? '', 'download'] : [node, rest.join('/')];
    const token = /^Bearer (.+)/.exec(request.headers.authorization ?? '')?.[1];
    const seen = { method: request.method ?? '', edge, url, token, body: await bodyOf(request), at: performance.now() };
    const number = this.#numbers.find((it) => it.id === id || it.account.id === id || it.files.has(id));
    this.requests.push(seen);
    number?.requests.push(seen);
    const json = (/** @type {number} */ status, /** @type {unknown} */ body) =>
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    try {
      need(isDownload || /^v\d+\.0$/.test(version), `Unknown path components: ${url.pathname}`, 2500);
      need(
        this.#numbers.some(({ account }) => account.accessToken === token),
        'Error validating access token',
        190,
      );
      if (!number || number.account.accessToken !== token) throw new Refusal(100, `Object with ID '${id}' does not exist`, 33);
      const step = number.script[edge]?.shift() ?? {};
      if (typeof step === 'number') throw new Refusal(step);

      const file = number.files.get(id);
      if (file && isDownload)
        return response.writeHead(200, { 'content-type': file.mimetype, 'content-length': file.bytes.length }).end(file.bytes);
      const body = file
        ? this.#describeFile(id, file)
        : id === number.id
          ? await number.answer(seen)
          : answerForAccount(number.account, seen);
      await step.first?.(/** @type {Accepted} */ (number.accepted.at(-1)));
      if (!step.answer) json(200, body);
      if (step.answer === 'drop') response.destroy();
      if (step.answer === 'cut') response.writeHead(200, { 'content-length': 200 }).write('{"messaging_', () => response.destroy());
      if (step.answer === 'proxy error') response.writeHead(504, { 'content-type': 'text/html' }).end('<h1>Gateway Timeout</h1>');
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      json(error.status, error.body);
    }
  }

  /** @type {(id: string, file: { mimetype: string, bytes: Buffer }) => object} */
  #describeFile(id, { mimetype, bytes }) {
    const url = new URL(`/whatsapp_business/attachments/?mid=${id}&ext=${now()}`, this.url).href;
    const sha256 = createHash('sha256').update(bytes).digest('hex');
    return { messaging_product: 'whatsapp', id, url, mime_type: mimetype, sha256, file_size: bytes.length };
  }
}

export const startMeta = () => new Meta().listen();
