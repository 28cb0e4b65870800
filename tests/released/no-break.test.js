// This build still offers everything that a release did.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { releases, surfaceOf } from './releases.js';
import { findBreaks } from './surface/compare.js';
import { describeSurface } from './surface/describe.js';
import { candidatesOf } from './surface/settings.js';

const MOST_SHOWN = 100;

const present = await describeSurface(candidatesOf(releases().map(surfaceOf)));

for (const release of releases()) {
  test(`nothing that ${release} offered is gone or has changed its type`, () => {
    const breaks = findBreaks(surfaceOf(release), present);
    assert.ok(breaks.length === 0, `Breaks: ${breaks.length}\n${breaks.slice(0, MOST_SHOWN).join('\n')}`);
  });
}
