// What the traffic writes down about itself, for the checks to compare against.

/**
 * @typedef {import('../../lib/accounts.js').Account} Account
 *
 * @typedef {object} Chat
 * @property {Account} account
 * @property {string} id As the gateway names it.
 * @property {string[]} phones Its other side: one person, or the other members of a group.
 *
 * @typedef {'text' | 'file' | 'poll' | 'reaction' | 'edit' | 'deletion' | 'vote'} Kind
 *
 * @typedef {object} Content
 * @property {Kind} kind
 * @property {Chat} chat
 * @property {string} text A text, caption or question is unique in the run. Of a change: the emoji, the new text or the option.
 * @property {string} [target] The WhatsApp id of the message that it changes. No message is changed twice.
 * @property {{ size: number, digest: string }} [file]
 *
 * @typedef {object} FromPhone
 * @property {string} id
 * @property {string} from
 * @property {{ by: 'rule' | 'plugin', text: string }} [reply] What the gateway has to answer by itself.
 * @typedef {Content & FromPhone} Incoming
 *
 * @typedef {object} ThroughApi
 * @property {string} key
 * @property {string} [batch]
 * @property {string[]} answeredIds The message's id in each 2xx answer.
 * @property {string[]} refusals The code of each other answer.
 * @property {number} askedAt When it was first requested.
 * @property {number} takenAt When the gateway first took it on, or Infinity.
 * @typedef {Content & ThroughApi} Outgoing
 *
 * @typedef {object} HistoryImport
 * @property {Account} account
 * @property {string[]} contacts They are in no other import, and in no live chat.
 * @property {number} messages
 */

export const POLL_OPTIONS = ['Yes', 'No', 'Maybe'];

/** @param {Chat} chat */
export const isGroup = (chat) => chat.id.endsWith('@g.us');

/** @param {Content} content */
export const isChange = (content) => content.target !== undefined;
