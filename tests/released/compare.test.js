// The comparer catches each kind of break in a doctored document, help text or declaration, and lets additions pass.

import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';

import { newFolder } from './harness.js';
import { releases, surfaceOf } from './releases.js';
import { inputOf } from './surface/commands.js';
import { findBreaks } from './surface/compare.js';
import { describeOpenApi } from './surface/openapi.js';
import { describeDeclarations } from './surface/plugin-api.js';

/** Each case has a name, a change, and a pattern that every break must match. With no pattern there must be no break. */
function testChanges(original, surfaceFor, cases) {
  const earlier = surfaceFor(original);
  for (const [name, change, pattern] of cases) {
    test(`${name} ${pattern ? 'is a break' : 'is no break'}`, () => {
      const changed = change(original);
      assert.notDeepEqual(changed, original);
      const breaks = findBreaks(earlier, surfaceFor(changed));
      if (!pattern) return assert.deepEqual(breaks, []);
      assert.notDeepEqual(breaks, []);
      for (const sentence of breaks) assert.match(sentence, pattern);
    });
  }
}

const replace = (from, to) => (text) => text.replaceAll(from, to);

describe('in an OpenAPI document', () => {
  const ref = (name) => ({ $ref: `#/components/schemas/${name}` });
  const json = (schema) => ({ content: { 'application/json': { schema } } });
  const object = (properties, required = []) => ({ type: 'object', properties, required });
  const text = () => ({ type: 'string' });
  const NOTES = '/api/notes/{id}';

  const document = {
    paths: {
      '/api/events': { get: { responses: { 200: json(object({ events: { type: 'array', items: object({ event: ref('Kind') }) } })) } } },
      [NOTES]: {
        post: {
          parameters: [
            { name: 'id', in: 'path', required: true, schema: text() },
            { name: 'limit', in: 'query', schema: { type: 'integer' } },
          ],
          requestBody: json(ref('Draft')),
          responses: { 200: json(ref('Note')) },
        },
      },
    },
    components: {
      schemas: {
        Kind: { type: 'string', enum: ['note.saved', 'call.missed'] },
        Call: { description: 'The `data` of the `call.*` events.', ...object({ from: text() }) },
        Draft: object(
          {
            text: text(),
            title: { type: ['string', 'null'] },
            colour: { oneOf: [ref('Colour'), { type: 'null' }] },
            action: { oneOf: ['pin', 'move'].map((name) => object({ name: { type: 'string', enum: [name] }, to: text() }, ['name'])) },
          },
          ['text'],
        ),
        Colour: { type: 'string', enum: ['red', 'blue'] },
        Stored: object({ id: text(), editor: { type: ['string', 'null'] } }, ['id']),
        Note: {
          allOf: [
            ref('Stored'),
            object({
              replies: { type: 'array', items: ref('Note') },
              votes: { type: 'object', additionalProperties: { type: 'integer' } },
            }),
          ],
        },
      },
    },
  };

  const edit = (change) => (original) => {
    const copy = structuredClone(original);
    const { paths, components } = copy;
    change({ paths, route: paths[NOTES].post, schemas: components.schemas, ...components.schemas });
    return copy;
  };
  const rename = (from, to) => (original) => JSON.parse(JSON.stringify(original).replaceAll(from, to));

  testChanges(document, describeOpenApi, [
    ['a removed route', edit(({ paths }) => delete paths[NOTES]), /^route POST \/api\/notes\/\{\} is gone$/],
    ['another method', rename('"post"', '"put"'), /^route POST .* is gone$/],
    ['another status', edit(({ route }) => (route.responses = { 201: route.responses[200] })), /200 is gone/],
    ['a removed parameter', edit(({ route }) => route.parameters.pop()), /query limit is gone/],
    [
      'a parameter of another type',
      edit(({ route }) => (route.parameters[1].schema.type = 'boolean')),
      /limit was integer, and is now boolean/,
    ],
    ['a parameter that becomes required', edit(({ route }) => (route.parameters[1].required = true)), /limit is now required/],
    [
      'a new required parameter',
      edit(({ route }) => route.parameters.push({ name: 'X-Id', in: 'header', required: true, schema: text() })),
      /x-id is now required/,
    ],
    ['a body that becomes required', edit(({ route }) => (route.requestBody.required = true)), /body is now required/],
    ['a removed request field', edit(({ Draft }) => delete Draft.properties.title), /title is gone/],
    [
      'a request field of another type',
      edit(({ Draft }) => (Draft.properties.text.type = 'integer')),
      /text was string, and is now integer/,
    ],
    ['a request field that refuses null', edit(({ Draft }) => (Draft.properties.title = text())), /title was string or null/],
    ['a request field that becomes required', edit(({ Draft }) => Draft.required.push('title')), /title is now required/],
    ['a request field that becomes an enum', edit(({ Draft }) => (Draft.properties.text.enum = ['a'])), /text now takes only a/],
    ['a removed enum value', edit(({ Colour }) => Colour.enum.pop()), /colour has lost the value "blue"/],
    ['a removed variant', edit(({ Draft }) => Draft.properties.action.oneOf.pop()), /has lost the value "move"/],
    ['a field removed from one variant', edit(({ Draft }) => delete Draft.properties.action.oneOf[1].properties.to), /action > /],
    ['a removed response field', edit(({ Stored }) => delete Stored.properties.editor), /editor is gone/],
    [
      'a response field of another type',
      edit(({ Stored }) => (Stored.properties.id.type = 'integer')),
      /id was string, and is now integer/,
    ],
    [
      'a response field that may be null',
      edit(({ Stored }) => (Stored.properties.id.type = ['string', 'null'])),
      /id was string, and is now string or null/,
    ],
    ['a response field that may be absent', edit(({ Stored }) => (Stored.required = [])), /id may now be absent/],
    ['a response field that loses its type', edit(({ Stored }) => (Stored.properties.id = {})), /id was string, and is now any/],
    ['a list of other items', edit(({ Note }) => (Note.allOf[1].properties.replies.items = text())), /replies > \[\] was object/],
    [
      'a map of other values',
      edit(({ Note }) => (Note.allOf[1].properties.votes.additionalProperties.type = 'number')),
      /votes > \* was integer/,
    ],
    ['a removed event', edit(({ Kind }) => Kind.enum.shift()), /note\.saved/],
    ['a field removed from an event', edit(({ Call }) => delete Call.properties.from), /^event call\.missed: from is gone$/],
    ['an event that loses its schema', edit(({ schemas }) => delete schemas.Call), /^event call\.missed: output is no longer described$/],

    ['a new route', edit(({ paths }) => (paths['/api/more'] = { get: { responses: {} } }))],
    ['a new optional parameter', edit(({ route }) => route.parameters.push({ name: 'after', in: 'query', schema: text() }))],
    ['a new optional request field', edit(({ Draft }) => (Draft.properties.tag = text()))],
    ['a request field that becomes optional', edit(({ Draft }) => (Draft.required = []))],
    ['a wider parameter', edit(({ route }) => (route.parameters[1].schema.type = ['number', 'string']))],
    [
      'a new required response field',
      edit(({ Stored }) => Object.assign(Stored, object({ ...Stored.properties, age: text() }, ['id', 'age']))),
    ],
    ['a response field that is no longer null', edit(({ Stored }) => (Stored.properties.editor = text()))],
    ['a new enum value and a new event', edit(({ Colour, Kind }) => [Colour, Kind].forEach((it) => it.enum.push('new')))],
    ['a new variant in front', edit(({ Draft }) => Draft.properties.action.oneOf.unshift(object({ other: text() }, ['other'])))],
    ['a renamed schema', rename('Note', 'Memo')],
    ['a renamed schema of an event', rename('Call', 'Ring')],
    [
      'a renamed path parameter',
      edit(({ paths, route }) => {
        route.parameters[0].name = 'noteId';
        paths['/api/notes/{noteId}'] = { post: route };
        delete paths[NOTES];
      }),
    ],
    [
      'an inlined schema',
      edit(({ Draft, Colour }) => (Draft.properties.colour = { type: ['string', 'null'], enum: [...Colour.enum, null] })),
    ],
    [
      'an enum written as variants',
      edit(({ schemas }) => (schemas.Colour = { oneOf: ['blue', 'red'].map((it) => ({ type: 'string', const: it })) })),
    ],
    [
      'a flattened allOf',
      edit(({ schemas, Note, Stored }) => (schemas.Note = object({ ...Stored.properties, ...Note.allOf[1].properties }, ['id']))),
    ],
  ]);
});

describe('in the help of a command', () => {
  const help = `Send a text

Usage: postern send [OPTIONS] <TO> [TEXT]

Arguments:
  <TO>    The number
  [TEXT]  What to say

Options:
  -n, --name <NAME>  Who sends it
      --as <KIND>
          How to send it

          [possible values: image, video]
      --dry-run      Send nothing
`;
  const surfaceFor = (text) => ({ entries: { send: { input: inputOf(text, (flag) => !text.includes(`${flag} <NUMBER>`)) } }, schemas: {} });

  testChanges(help, surfaceFor, [
    ['a removed flag', replace('--dry-run', '--check'), /--dry-run is gone/],
    ['a removed short flag', replace('-n, ', '    '), /-n is gone/],
    ['a switch that takes a value', replace('--dry-run ', '--dry-run <HOW>'), /--dry-run was switch/],
    ['a flag that takes no value', replace(' <NAME>', ''), /was string, and is now switch/],
    ['a flag that takes only numbers', replace('<NAME>', '<NUMBER>'), /was string, and is now formatted value/],
    ['a flag that becomes required', replace('[OPTIONS]', '[OPTIONS] --name <NAME>'), /--name is now required/],
    ['a removed choice', replace(', video', ''), /--as has lost the value "video"/],
    ['a removed argument', replace('  [TEXT]  What to say\n', ''), /argument 2 is gone/],
    ['an argument that becomes required', replace('[TEXT]', '<TEXT>'), /argument 2 is now required/],
    ['a new flag', (text) => `${text}      --json  Print JSON\n`],
    ['a new choice', replace('video', 'video, voice')],
    ['a renamed argument', replace('<TO>', '<CHAT>')],
  ]);
});

describe('in the plugin API', () => {
  const declarations = `
    export interface Plugin { onEnable?(ctx: Context): void }
    export interface Context { id: string; send(text: string, options?: { kind?: 'text' | 'voice' }): Promise<Sent> }
    interface Sent { messageId: string }
    export type Fields = Record<string, unknown>;
    export {};`;
  const surfaceFor = (text) => {
    const file = join(newFolder(), 'postern.d.ts');
    writeFileSync(file, text);
    return describeDeclarations(file);
  };

  testChanges(declarations, surfaceFor, [
    ['a removed type', replace('export type', 'type'), /Fields is gone/],
    ['a removed member', replace('send(', 'post('), /send is gone/],
    ['a result of another type', replace('messageId: string', 'messageId: number'), /messageId was string, and is now number/],
    ['a removed choice', replace(" | 'voice'", ''), /has lost the value "voice"/],
    ['an argument that becomes required', replace('options?', 'options'), /send > arguments > 2 is now required/],
    ['a method that plugins must now have', replace('onEnable?', 'onEnable'), /onEnable is now required/],
    ['a new member', replace('id: string;', 'id: string; version: string;')],
    ['a new optional argument', replace("'voice' })", "'voice' }, more?: number)")],
    ['a renamed inner type', replace('Sent', 'Receipt')],
  ]);
});

for (const release of releases()) {
  describe(`in the surface of ${release}`, () => {
    const edit = (change) => (original) => {
      const copy = structuredClone(original);
      change(copy.entries);
      return copy;
    };
    const removals = [
      'route POST /api/sessions/{}/messages/send-text',
      'route POST /v{}/{}/messages',
      'route POST /message/sendText/{}',
      'event message.received',
      'command postern session link',
      'setting PORT',
      'tool send_message',
      'plugin type Context',
    ].map((name) => [`removing ${name}`, edit((entries) => delete entries[name]), / is gone$/]);

    testChanges(surfaceOf(release), (surface) => surface, [
      ...removals,
      [
        'a setting of another type',
        edit((all) => (all['setting PORT'] = all['setting MCP_ENABLED'])),
        /^setting PORT: input has lost the value/,
      ],
      ['a removed argument of a tool', edit((all) => delete all['tool send_message'].input.properties.text), /text is gone/],
      [
        'a field removed from a delivery',
        edit((all) => delete all['delivery of session.qr'].output.properties.data.properties.qr),
        /data > qr is gone/,
      ],
      ['a new setting', edit((all) => (all['setting NEW'] = all['setting PORT']))],
    ]);
  });
}
