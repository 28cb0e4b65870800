import type { components } from '../../generated/api';

export type { paths } from '../../generated/api';
export type Schemas = components['schemas'];

export type Chat = Schemas['ChatSummary'];
export type EventKind = Schemas['EventKind'];
export type LoggedEvent = Schemas['LoggedEvent'];
export type Me = Schemas['Me'];
export type MemoryStatus = Schemas['MemoryStatus'];
export type Message = Schemas['MessageRecord'];
export type Note = Schemas['NoteExcerpt'];
export type Permission = Exclude<Schemas['Permission'], '*'>;
export type Plugin = Schemas['Plugin'];
export type Session = Schemas['Session'];
export type Webhook = Schemas['Webhook'];
