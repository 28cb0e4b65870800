import type { Session } from '../../api/types';

export interface Field {
  name: string;
  label: string;
  /** `lines` is a list, with one entry a line. */
  input?: 'text' | 'long' | 'lines' | 'number' | 'switch' | 'time';
  isRequired?: boolean;
  about?: string;
  /** What an entry of `lines` becomes. */
  entry?: (line: string) => unknown;
}

export interface Kind {
  label: string;
  /** It follows `messages/`. */
  route: string;
  /** What the file picker offers. Only for a kind that sends a file. */
  accept?: string;
  fields: Field[];
  fixed?: object;
  /** The Cloud API cannot send it. */
  needsPhone?: boolean;
}

const TEXT: Field = { name: 'text', label: 'Text', input: 'long', isRequired: true };
const CAPTION: Field = { name: 'caption', label: 'Caption', input: 'long' };
const VIEW_ONCE: Field = { name: 'viewOnce', label: 'View once', input: 'switch' };
const FOOTER: Field = { name: 'footer', label: 'Footer' };
const BUTTONS: Field = {
  name: 'buttons',
  label: 'Buttons',
  input: 'lines',
  entry: button,
  isRequired: true,
  about: 'One a line. After a | can come a link to open, a +number to call, or a code to copy',
};
const CLOUD_BUTTONS: Field = {
  ...BUTTONS,
  about: 'Up to three, one a line. Or only one, with a link to open after a |',
};
const GIF: Field = { name: 'gifPlayback', label: 'Play as a GIF', input: 'switch' };

function parts(line: string): [string, string | undefined] {
  const [first = '', ...rest] = line.split('|');
  return [first.trim(), rest.join('|').trim() || undefined];
}

function button(line: string): object {
  const [text, value] = parts(line);
  if (!value) return { text };
  return { type: /^https?:/.test(value) ? 'url' : value.startsWith('+') ? 'call' : 'copy', text, value };
}

function row(line: string): object {
  const [text, description] = parts(line);
  return { text, description };
}

export const TEXT_KIND: Kind = {
  label: 'Text',
  route: 'send-text',
  fields: [TEXT, { name: 'linkPreview', label: 'Show a preview of its first link', input: 'switch' }],
};
export const TEMPLATE_KIND: Kind = { label: 'Template', route: 'send-template', fields: [] };
export const META_TEMPLATE_KIND: Kind = { label: "Meta's template", route: 'send-template', fields: [] };

const KINDS: Kind[] = [
  TEXT_KIND,
  TEMPLATE_KIND,
  { label: 'Image', route: 'send-image', accept: 'image/*', fields: [CAPTION, VIEW_ONCE] },
  {
    label: 'Video',
    route: 'send-video',
    accept: 'video/*,image/gif',
    fields: [CAPTION, GIF, VIEW_ONCE],
  },
  {
    label: 'Video note',
    route: 'send-video',
    accept: 'video/*',
    fields: [],
    fixed: { videoNote: true },
    needsPhone: true,
  },
  { label: 'Audio', route: 'send-audio', accept: 'audio/*', fields: [] },
  { label: 'Voice note', route: 'send-audio', accept: 'audio/*', fields: [VIEW_ONCE], fixed: { ptt: true } },
  { label: 'Document', route: 'send-document', accept: '', fields: [CAPTION] },
  { label: 'Sticker', route: 'send-sticker', accept: 'image/*', fields: [] },
  {
    label: 'Location',
    route: 'send-location',
    fields: [
      { name: 'latitude', label: 'Latitude', input: 'number', isRequired: true },
      { name: 'longitude', label: 'Longitude', input: 'number', isRequired: true },
      { name: 'description', label: 'Name of the place' },
      { name: 'address', label: 'Address' },
    ],
  },
  {
    label: 'Contact',
    route: 'send-contact',
    fields: [
      { name: 'contactName', label: 'Name', isRequired: true },
      { name: 'contactNumber', label: 'Their number', isRequired: true },
    ],
  },
  {
    label: 'Poll',
    route: 'send-poll',
    needsPhone: true,
    fields: [
      { name: 'name', label: 'Question', isRequired: true },
      { name: 'options', label: 'Options', input: 'lines', isRequired: true, about: '2 to 12, one a line' },
      { name: 'allowMultipleAnswers', label: 'Allow more than one answer', input: 'switch' },
    ],
  },
  {
    label: 'Event',
    route: 'send-event',
    needsPhone: true,
    fields: [
      { name: 'name', label: 'Name', isRequired: true },
      { name: 'startTime', label: 'Starts', input: 'time', isRequired: true },
      { name: 'endTime', label: 'Ends', input: 'time' },
      { name: 'location', label: 'Place' },
      { name: 'description', label: 'Description', input: 'long' },
    ],
  },
  {
    label: 'Buttons',
    route: 'send-buttons',
    fields: [TEXT, BUTTONS, FOOTER],
  },
  {
    label: 'Request for a location',
    route: 'send-buttons',
    fields: [TEXT],
    fixed: { buttons: [{ type: 'location', text: 'Send location' }] },
  },
  {
    label: 'List',
    route: 'send-list',
    fields: [
      TEXT,
      { name: 'buttonText', label: 'Label that opens the list', isRequired: true },
      {
        name: 'rows',
        label: 'Rows',
        input: 'lines',
        entry: row,
        isRequired: true,
        about: 'One a line. After a | can come a description',
      },
      FOOTER,
    ],
  },
  {
    label: 'Product',
    route: 'send-product',
    needsPhone: true,
    fields: [
      { name: 'productId', label: 'Product id', isRequired: true, about: "From the account's catalog" },
      { name: 'body', label: 'Text', input: 'long' },
    ],
  },
];

export function kindsFor({ engine }: Session): Kind[] {
  if (engine !== 'cloud') return KINDS;
  return KINDS.filter((kind) => !kind.needsPhone).flatMap((kind) =>
    kind === TEXT_KIND ? [kind, META_TEMPLATE_KIND] : kind,
  );
}

export function fieldsFor({ engine }: Session, { fields }: Kind): Field[] {
  if (engine !== 'cloud') return fields;
  return fields.filter((it) => it !== VIEW_ONCE && it !== GIF).map((it) => (it === BUTTONS ? CLOUD_BUTTONS : it));
}
