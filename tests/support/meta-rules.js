// What Meta's documentation asks of a request to the Cloud API, and the errors that it describes.

const [KB, MB] = [1024, 1024 * 1024];
const OFFICE = 'application/vnd.openxmlformats-officedocument';
export const USER_ID = /^[A-Z]{2}\.(ENT\.)?[A-Za-z0-9]{1,128}$/;

/** @type {Record<string, { limit: number, types: string[], fields: string[] }>} */
const MEDIA = {
  image: { limit: 5 * MB, types: ['image/jpeg', 'image/png'], fields: ['caption'] },
  sticker: { limit: 500 * KB, types: ['image/webp'], fields: [] },
  video: { limit: 16 * MB, types: ['video/mp4', 'video/3gpp'], fields: ['caption'] },
  audio: { limit: 16 * MB, types: ['audio/aac', 'audio/amr', 'audio/mpeg', 'audio/mp4', 'audio/ogg'], fields: ['voice'] },
  document: {
    limit: 100 * MB,
    types: [
      ...['text/plain', 'application/pdf', 'application/msword', 'application/vnd.ms-excel', 'application/vnd.ms-powerpoint'],
      ...['wordprocessingml.document', 'spreadsheetml.sheet', 'presentationml.presentation'].map((kind) => `${OFFICE}.${kind}`),
    ],
    fields: ['caption', 'filename'],
  },
};

/**
 * Titles and HTTP statuses. Meta tells clients to go by the code alone, and any other code is a 400 here.
 * @type {Record<number, [string, number]>}
 */
const ERRORS = {
  0: ['AuthException', 401],
  1: ['API Unknown', 400],
  2: ['API Service', 503],
  3: ['API Method', 500],
  4: ['API Too Many Calls', 400],
  10: ['Permission Denied', 403],
  100: ['Invalid parameter', 400],
  190: ['Access token has expired', 401],
  200: ['API Permission', 403],
  368: ['Temporarily blocked for policies violations', 403],
  2500: ['Unknown path components', 400],
  80007: ['Rate limit issues', 400],
  130429: ['Rate limit hit', 400],
  130497: ['Business account is restricted from messaging users in this country', 403],
  131000: ['Something went wrong', 500],
  131005: ['Access denied', 403],
  131008: ['Required parameter is missing', 400],
  131009: ['Parameter value is not valid', 400],
  131016: ['Service unavailable', 500],
  131021: ['Recipient cannot be sender', 400],
  131026: ['Message undeliverable', 400],
  131031: ['Account has been locked', 403],
  131042: ['Business eligibility payment issue', 400],
  131047: ['Re-engagement message', 400],
  131048: ['Spam rate limit hit', 400],
  131053: ['Media upload error', 400],
  131056: ['(Business Account, Consumer Account) pair rate limit hit', 400],
  131057: ['Account in maintenance mode', 500],
  132000: ['Number of parameters does not match the expected number of params', 400],
  132001: ['Template name does not exist in the translation', 404],
  133004: ['Server Temporarily Unavailable', 503],
  133010: ['Phone number Not Registered', 400],
};

export class Refusal extends Error {
  /**
   * @param {number} code
   * @param {string} [details]
   * @param {number} [subcode]
   */
  constructor(code, details, subcode) {
    const [title, status] = ERRORS[code] ?? ['The request was refused', 400];
    super(details ?? title);
    this.status = status;
    const error = { message: `(#${code}) ${title}`, type: 'OAuthException', code, error_subcode: subcode, fbtrace_id: 'AbCdEfGh' };
    // Errors of the Graph API itself, such as a bad token's, lack WhatsApp's details.
    const error_data = code === 190 || subcode ? undefined : { messaging_product: 'whatsapp', details: this.message };
    this.body = { error: { ...error, error_data } };
    this.inStatus = { code, title, message: title, error_data: { details: this.message } };
  }
}

/**
 * @param {unknown} holds
 * @param {string} details
 * @returns {asserts holds}
 */
export function need(holds, details, code = 100) {
  if (!holds) throw new Refusal(code, details);
}

/** @type {(name: string, value: any, keys: string[]) => void} */
export const object = (name, value, keys) => {
  need(value && typeof value === 'object' && !Array.isArray(value), `Param ${name} must be a JSON object`);
  for (const key of Object.keys(value)) need(keys.includes(key), `Unexpected key "${key}" on param "${name}"`);
};

/** @type {(name: string, value: unknown, limit?: number) => void} */
const text = (name, value, limit = Infinity) => {
  need(typeof value === 'string' && value, `The parameter ${name} is required`);
  need([...value].length <= limit, `Param ${name} must be at most ${limit} characters long`);
};

/** @type {typeof text} */
export const optionalText = (name, value, limit) => {
  if (value !== undefined) text(name, value, limit);
};

/** @type {(name: string, value: unknown, limit: number) => any[]} */
const list = (name, value, limit) => {
  need(Array.isArray(value) && value.length >= 1 && value.length <= limit, `Param ${name} must have 1 to ${limit} elements`, 131009);
  return value;
};

/** @type {(name: string, values: unknown[]) => void} */
const distinct = (name, values) => need(new Set(values).size === values.length, `Duplicate ${name}`, 131009);

/** @type {(mimetype: string) => string} */
const essence = (mimetype) => mimetype.replace(/;.*/, '');

/** @type {(mimetype: string, bytes: Buffer) => void} */
export const checkUpload = (mimetype, bytes) => {
  const kind = Object.values(MEDIA).find(({ types }) => types.includes(essence(mimetype)));
  need(kind, `Param file must be a file of a supported type. Received file of type '${mimetype}'`);
  need(bytes.length > 0 && bytes.length <= kind.limit, `A file of type ${mimetype} has 1 to ${kind.limit} bytes`, 131053);
};

/** @typedef {{ files: Map<string, { mimetype: string }>, templates: any[], knows: (wamid: string) => boolean }} Known */

/** @type {(type: string, media: any, known: Known) => void} */
const checkMedia = (type, media, { files }) => {
  object(type, media, ['id', 'link', ...MEDIA[type].fields]);
  need(!media.id !== !media.link, `Either ${type}['id'] or ${type}['link'] is required`);
  optionalText('caption', media.caption, 1024);
  optionalText('filename', media.filename, 240);
  if (media.link) return;
  const file = files.get(media.id);
  need(file, `Param ${type}['id'] is not a valid whatsapp business account media attachment ID`);
  need(type === 'document' || MEDIA[type].types.includes(essence(file.mimetype)), `Unsupported ${type} mime type ${file.mimetype}`, 131053);
  need(!media.voice || essence(file.mimetype) === 'audio/ogg', 'A voice message must be Ogg with Opus', 131053);
};

/** @type {Record<string, (action: any) => void>} */
const ACTIONS = {
  button(action) {
    object('action', action, ['buttons']);
    const replies = list('buttons', action.buttons, 3).map((button) => {
      object('button', button, ['type', 'reply']);
      need(button.type === 'reply', "Param button['type'] must be reply");
      object('reply', button.reply, ['id', 'title']);
      text('id', button.reply.id, 256);
      text('title', button.reply.title, 20);
      return button.reply;
    });
    for (const key of ['id', 'title'])
      distinct(
        `button ${key}`,
        replies.map((reply) => reply[key]),
      );
  },
  list(action) {
    object('action', action, ['button', 'sections']);
    text('button', action.button, 20);
    const rows = list('sections', action.sections, 10).flatMap((section) => {
      object('section', section, ['title', 'rows']);
      (action.sections.length > 1 ? text : optionalText)("section['title']", section.title, 24);
      return list('rows', section.rows, 10);
    });
    for (const row of list('rows', rows, 10)) {
      object('row', row, ['id', 'title', 'description']);
      text('id', row.id, 200);
      text('title', row.title, 24);
      optionalText('description', row.description, 72);
    }
    distinct(
      'row id',
      rows.map(({ id }) => id),
    );
  },
  cta_url(action) {
    need(action.name === 'cta_url', "Param action['name'] must be cta_url");
    object('parameters', action.parameters, ['display_text', 'url']);
    text('display_text', action.parameters.display_text, 20);
    need(/^https?:\/\//.test(action.parameters.url), 'Param url is not a valid URL');
  },
  location_request_message(action) {
    need(action.name === 'send_location', "Param action['name'] must be send_location");
  },
  flow({ name, parameters }) {
    need(name === 'flow' && parameters?.flow_message_version === '3', 'A flow needs its action name and flow_message_version');
    need(!parameters.flow_id !== !parameters.flow_name, 'Either flow_id or flow_name is required');
    text('flow_cta', parameters.flow_cta, 30);
  },
};

/** @type {Record<string, (content: any, known: Known) => void>} */
const CONTENTS = {
  text(content) {
    object('text', content, ['body', 'preview_url']);
    text("text['body']", content.body, 4096);
  },
  location(content) {
    object('location', content, ['latitude', 'longitude', 'name', 'address']);
    need(Math.abs(parseFloat(content.latitude)) <= 90 && Math.abs(parseFloat(content.longitude)) <= 180, 'Invalid coordinates');
    for (const key of ['name', 'address']) optionalText(key, content[key], 1000);
  },
  contacts(content) {
    for (const contact of list('contacts', content, 257)) {
      object('contact', contact, ['name', 'phones', 'emails', 'urls', 'addresses', 'org', 'birthday']);
      const parts = ['first_name', 'last_name', 'middle_name', 'prefix', 'suffix'];
      object('name', contact.name, ['formatted_name', ...parts]);
      text('formatted_name', contact.name.formatted_name);
      need(
        parts.some((part) => contact.name[part]),
        'ContactName should have at least one optional value set along with formatted name',
        131009,
      );
      for (const phone of contact.phones ?? []) object('phone', phone, ['phone', 'type', 'wa_id']);
    }
  },
  reaction(content, { knows }) {
    object('reaction', content, ['message_id', 'emoji']);
    need(typeof content.emoji === 'string', "The parameter reaction['emoji'] is required");
    need(knows(content.message_id), `Invalid message_id ${content.message_id}`, 131009);
  },
  interactive(content, known) {
    object('interactive', content, ['type', 'header', 'body', 'footer', 'action']);
    const { type, header, body, footer, action } = content;
    need(Object.hasOwn(ACTIONS, type), `Param interactive['type'] must be one of ${Object.keys(ACTIONS)}`);
    text("body['text']", body?.text, type === 'list' ? 4096 : 1024);
    if (footer !== undefined) text("footer['text']", footer?.text, 60);
    if (header !== undefined) {
      need((type === 'list' ? ['text'] : ['text', 'image', 'video', 'document']).includes(header?.type), 'Invalid header type');
      if (header.type === 'text') text("header['text']", header.text, 60);
      else checkMedia(header.type, header[header.type], known);
    }
    need(action && typeof action === 'object', 'The parameter action is required', 131008);
    ACTIONS[type](action);
  },
  template(content, known) {
    object('template', content, ['name', 'language', 'components']);
    text("template['name']", content.name, 512);
    text("language['code']", content.language?.code);
    const template = known.templates.find(({ name, language }) => name === content.name && language === content.language.code);
    need(template?.status === 'APPROVED', `template name (${content.name}) does not exist in ${content.language.code}`, 132001);
    need(content.components === undefined || Array.isArray(content.components), "Param template['components'] must be an array");
    for (const part of ['HEADER', 'BODY']) {
      const isPart = (/** @type {any} */ component) => component.type?.toUpperCase() === part;
      const defined = template.components.find(isPart);
      /** @type {any[]} */
      const given = content.components?.find(isPart)?.parameters ?? [];
      const kind = defined?.format?.toLowerCase();
      if (kind in MEDIA) {
        need(given[0]?.type === kind, `header: Format mismatch, expected ${defined.format}`, 132012);
        checkMedia(kind, given[0][kind], known);
        continue;
      }
      const wanted = new Set([...(defined?.text ?? '').matchAll(/\{\{(\w+)\}\}/g)].map((found) => found[1]));
      need(given.length === wanted.size, `${part}: ${given.length} parameters were given, and ${wanted.size} expected`, 132000);
      for (const { type, text: value, parameter_name } of given) {
        if (type === 'text') text("parameter['text']", value);
        else need(['currency', 'date_time'].includes(type), `Invalid parameter type ${type}`);
        const isNamed = template.parameter_format === 'NAMED';
        need(isNamed ? wanted.has(parameter_name) : parameter_name === undefined, 'Parameter name is missing, or not in the template');
      }
    }
  },
};

/** @type {(message: any, known: Known) => void} */
export const checkMessage = (message, known) => {
  const { type = 'text', to, recipient, context } = message;
  need(Object.hasOwn(CONTENTS, type) || Object.hasOwn(MEDIA, type), `Param type cannot be ${type}`);
  object('message', message, [
    'messaging_product',
    'recipient_type',
    'to',
    'recipient',
    'type',
    type,
    'context',
    'biz_opaque_callback_data',
  ]);
  need([undefined, 'individual'].includes(message.recipient_type), 'Param recipient_type must be individual');
  if (to === undefined) need(USER_ID.test(recipient), 'The parameter to is required');
  else need(typeof to === 'string' && /^\+?[\d ()-]{7,20}$/.test(to), 'The phone number is malformed', 131009);
  optionalText('biz_opaque_callback_data', message.biz_opaque_callback_data, 512);
  if (context !== undefined) {
    object('context', context, ['message_id']);
    need(type !== 'reaction' && known.knows(context.message_id), `Invalid context ${context.message_id}`, 131009);
  }
  if (type in MEDIA) checkMedia(type, message[type], known);
  else CONTENTS[type](message[type], known);
};
