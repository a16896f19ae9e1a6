import { expect, onTestFinished, test, vi } from 'vitest';
import { FetchxError } from '../../src/core/errors.js';
import { HostGate } from '../../src/download/schedule/host-gate.js';

/** Asks for `count` slots. `admitted` gains each one's number and release as it gets in. */
async function crowd(gate, count, signals = []) {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const admitted = new Map();
  for (let index = 0; index < count; index++) {
    gate.acquire(signals[index]).then(
      (release) => admitted.set(index, release),
      () => {},
    );
  }
  const after = async (ms = 0) => {
    await vi.advanceTimersByTimeAsync(ms);
    return [...admitted.keys()];
  };
  await after();
  return { admitted, after };
}

test('slots go out in order, once for each release, and pass over whoever has left', async () => {
  const leaving = new AbortController();
  const { admitted, after } = await crowd(new HostGate(2), 5, { 2: leaving.signal });
  expect(await after()).toEqual([0, 1]);
  leaving.abort();
  admitted.get(0)();
  admitted.get(0)();
  expect(await after()).toEqual([0, 1, 3]);
});

test('a host that objects is left alone for as long as it asked, then gets fewer, and later more again', async () => {
  const gate = new HostGate(3);
  const { admitted, after } = await crowd(gate, 8);
  expect(gate.report(new FetchxError('HTTP_STATUS', 'busy', { transient: { busy: true, afterMs: 5000 } }))).toBe(true);
  for (const release of admitted.values()) release();
  expect(await after(4900)).toHaveLength(3);
  expect(await after(200)).toHaveLength(5);
  await after(1000);
  gate.advance();
  expect(await after()).toHaveLength(6);
});
