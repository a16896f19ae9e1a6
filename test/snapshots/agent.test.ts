import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { acquireLock } from '../../src/core/lock.js';
import { runAgent } from '../../src/snapshots/agent/agent.js';
import { answerRequest } from '../../src/snapshots/agent/answer.js';
import { deleteSnapshots } from '../../src/snapshots/remove.js';
import { addressOf } from '../../src/snapshots/store/address.js';
import { catalogueOf, inRun, snapshotLab } from '../support/snapshots.js';

const line = (RequestId, more = {}) =>
  `${JSON.stringify({ RequestId, RequestTime: '2030-01-02T03:04:05Z', ...more })}\n`;

async function converse(chunks, answer = async (request) => request) {
  const answers = [];
  await runAgent({
    input: chunks.map((chunk) => Buffer.from(chunk)),
    answer,
    write: async (each) => answers.push(each),
  });
  return answers;
}

function agentOn(lab, options = {}) {
  const assignment = { source: { directory: lab.source }, store: addressOf(lab.store), options };
  return (...lines) => converse(lines, (request) => inRun((run) => answerRequest(run, assignment, request)));
}

test('a repeated id gets its earlier answer: at once, after a restart, after a crash and after its snapshot is gone', async () => {
  const lab = snapshotLab({ a: 'x' });
  const agent = agentOn(lab);
  const [first, second, again] = await agent(
    line('one', { Height: 5 }),
    line('two'),
    line('one', { RequestTime: 'later' }),
  );
  const { sha256, time } = catalogueOf(lab.store).snapshots[0];
  expect(first).toMatchObject({
    RequestId: 'one',
    RequestTime: '2030-01-02T03:04:05Z',
    Status: 'completed',
    Sequence: 1,
    Height: 5,
    Sha256: sha256,
    SnapshotTime: time,
  });
  expect(second).toMatchObject({ RequestId: 'two', Sequence: 2, Kind: 'incremental' });
  expect(again).toEqual(first);

  await inRun((run) => deleteSnapshots(run, addressOf(lab.store), [2]));
  expect(await agent(line('two'))).toEqual([second]);
  fs.rmSync(join(lab.store, 'answers'), { recursive: true });
  expect(await agent(line('one'))).toEqual([first]);
  expect(catalogueOf(lab.store).snapshots).toHaveLength(1);
});

test('a failure is an answer too, and the agent goes on', async () => {
  const lab = snapshotLab({ a: 'x' });
  const failures = await agentOn(lab, { beforeCommand: 'exit 9' })(line('one'), line('two'));
  const failure = { Status: 'failed', Code: 'COMMAND_FAILED', Error: '--before-command exited with 9' };
  expect(failures).toMatchObject([
    { RequestId: 'one', ...failure },
    { RequestId: 'two', ...failure },
  ]);
  expect(await agentOn(lab)(line('one'), line('three'))).toMatchObject([failures[0], { Status: 'completed' }]);
});

test('a request that found the store in use can be asked again', async () => {
  const lab = snapshotLab({ a: 'x' });
  await lab.create();
  const assignment = { source: { directory: lab.source }, store: addressOf(lab.store), options: {} };
  const lock = await acquireLock(join(lab.store, 'lock'), 'the store');
  const answers = await converse([line('one'), line('one')], (request) =>
    inRun((run) => answerRequest(run, assignment, request)).finally(lock.release),
  );
  expect(answers).toMatchObject([
    { Status: 'failed', Code: 'LOCKED' },
    { Status: 'completed', Sequence: 2 },
  ]);
});

test('an answer saved in version 1 is given again', async () => {
  const lab = snapshotLab();
  fs.cpSync(new URL('../fixtures/snapshot-store/v1', import.meta.url), lab.store, { recursive: true });
  expect(await agentOn(lab)(line('refused'))).toMatchObject([
    { RequestId: 'refused', Status: 'failed', Code: 'COMMAND_FAILED' },
  ]);
});

test('each bad line gets an error line with its number', async () => {
  const endless = Array(50).fill('x'.repeat(60_000));
  const answers = await converse([
    'nonsense\n\n[1]\n{"RequestId":7}\n{}\n',
    line(''),
    line('h', { Height: -1 }),
    ...endless,
    '\n',
    line('good'),
  ]);
  expect(answers.map(({ RequestId, Status, Line, Error: problem }) => [RequestId, Status, Line, problem])).toEqual([
    [null, 'error', 1, 'the line is not JSON'],
    [null, 'error', 3, 'expected an object with a RequestId'],
    [null, 'error', 4, 'RequestId must be a string'],
    [null, 'error', 5, 'expected an object with a RequestId'],
    [null, 'error', 6, 'RequestId is empty'],
    ['h', 'error', 7, 'Height must be a whole number'],
    [null, 'error', 8, 'the line is longer than 65536 characters'],
    ['good', undefined, undefined, undefined],
  ]);
});

test.each([
  ['with a byte order mark and CRLF', (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`)],
  ['with CR alone', (text) => Buffer.from(text.replaceAll('\n', '\r'))],
  ['as UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['without a last line break', (text) => Buffer.from(text.trimEnd())],
])('requests are read %s, however they are cut', async (_, save) => {
  const single = Array.from(save(`${line('ü')}oops\n${line('b')}`), (byte) => [byte]);
  expect((await converse(single)).map(({ RequestId, Line }) => RequestId ?? Line)).toEqual(['ü', 2, 'b']);
});

test('a failure does not replace the answer that another agent gave meanwhile', async () => {
  const lab = snapshotLab({ a: 'x' });
  const [first] = await agentOn(lab)(line('one'));
  const [answers, aside] = [join(lab.store, 'answers'), join(lab.root, 'aside')];
  await inRun((run) => deleteSnapshots(run, addressOf(lab.store), [1]));
  fs.renameSync(answers, aside);
  const late = agentOn(lab, { beforeCommand: `mv "${aside}" "${answers}" && exit 1` });
  expect(await late(line('one'))).toEqual([first]);
  expect(await agentOn(lab)(line('one'))).toEqual([first]);
});
