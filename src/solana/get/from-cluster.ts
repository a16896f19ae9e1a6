import { FetchxError } from '../../core/errors.js';
import { createSay } from '../../core/say.js';
import type { Run } from '../../download/job.js';
import { byDoubt } from '../doubts.js';
import { ageOf, isFresh } from '../find/filters.js';
import { archiveUrl, type Offer } from '../find/probe-node.js';
import { type Ranked, rankSources } from '../find/rank.js';
import { type Survey, searchingAgain, surveyCluster } from '../find/survey.js';
import type { Destination, Held, Pair } from './destination.js';
import { IncrementalSearch } from './find-incremental.js';
import { NodeDownload, reuse } from './from-nodes.js';
import type { GetOptions } from './get-options.js';
import { heldIncremental, reusableFull } from './reuse-rule.js';

interface Errand {
  run: Run;
  options: GetOptions;
  destination: Destination;
  /** What may be used again. */
  held: Held[];
}

interface Chosen {
  survey: Survey;
  full: Held;
  /** Who supplied it, unless it was here already. */
  node?: Offer;
}

/** A node whose half-finished download can be continued goes ahead of faster ones. */
async function resumableFirst(ranking: readonly Ranked[], destination: Destination): Promise<Ranked[]> {
  for (const node of ranking) {
    if ((await destination.resumableFrom(node.full)) === archiveUrl(node, node.full))
      return [...new Set([node, ...ranking])];
  }
  return [...ranking];
}

async function obtainFull({ run, options, destination, held }: Errand): Promise<Chosen> {
  const survey = await surveyCluster(run, options);
  const sound = reusableFull(
    held.filter(({ doubt }) => !doubt),
    survey,
    options,
  );
  if (sound) return { survey, full: reuse(run, sound) };
  const { ranking, reserve } = await rankSources(run, survey, options);
  const [best] = ranking;
  if (!best) throw survey.drops.nothingFound();
  const asGood = reusableFull(
    held.filter((archive) => byDoubt(archive, best) <= 0),
    survey,
    options,
  );
  if (asGood) return { survey, full: reuse(run, asGood) };
  const download = new NodeDownload(run, destination, options.attempts, 0);
  const nodes = await resumableFirst([...ranking, ...reserve].sort(byDoubt), destination);
  const fetched = (await download.first(nodes)) ?? (await download.again());
  if (!fetched) throw download.gaveUp('a full snapshot', 'Run the same command again, or raise --attempts.');
  return { survey, full: fetched.held, node: fetched.node };
}

async function obtainIncremental(errand: Errand, { survey, full, node }: Chosen, search: IncrementalSearch) {
  const { run, options, destination, held } = errand;
  const local = heldIncremental(full, held, options);
  const download = new NodeDownload(run, destination, options.attempts, 1);
  // A node that has moved on to the next full no longer points to its last incremental, but still serves it.
  const asBefore = () => survey.offers;
  const lookups = node ? [() => search.atSameNode(node), () => search.atOtherNodes(), asBefore] : [asBefore];
  let wasOffered = false;
  for (const lookUp of lookups) {
    if (download.isSpent) break;
    const offered = search.matching(await lookUp());
    const newer = offered.filter(({ archive }) => archive.slot > (local?.slot ?? 0));
    if (offered.length > 0 && newer.length === 0) break;
    wasOffered ||= newer.length > 0;
    const fetched = await download.first(await search.rank(newer));
    if (fetched) return fetched.held;
  }
  const fetched = (await download.first(search.reserve())) ?? (await download.again());
  if (fetched) return fetched.held;
  if (!wasOffered || isFresh(local ?? full, search.tip, options)) return local && reuse(run, local);
  const hint = `The full snapshot is kept as ${full.path}. Run the same command again.`;
  if (download.failures.length > 0) throw download.gaveUp('an incremental', hint);
  throw new FetchxError('NO_SNAPSHOT', `no node serves the incremental that it names for slot ${full.slot}`, { hint });
}

function ageWarnings({ full, incremental }: Pair, tip: number, options: GetOptions): string[] {
  const left = options.maxFullAge - ageOf(full, tip, options);
  const newest = incremental ?? full;
  const what = incremental ? 'the newest incremental is' : 'no incremental was found, and the full snapshot is';
  const nearness = left < 0 ? `${-left} slots beyond` : `only ${left} slots from`;
  return [
    !isFresh(newest, tip, options) && `${what} ${ageOf(newest, tip, options)} slots behind`,
    left < options.safetyMargin &&
      `the full snapshot of slot ${full.slot} is ${nearness} --max-full-age; nodes may soon stop building on it`,
  ].filter((warning) => warning !== false);
}

/** Brings the freshest matching pair that the cluster's nodes offer. */
export async function getFromCluster(run: Run, options: GetOptions, destination: Destination): Promise<Pair> {
  const errand = { run, options, destination, held: run.settings.force ? [] : destination.held() };
  const chosen = await searchingAgain(run, options, () => obtainFull(errand));
  const search = new IncrementalSearch(run, options, chosen.full, chosen.survey);
  const pair = { full: chosen.full, incremental: await obtainIncremental(errand, chosen, search), tip: search.tip };
  for (const warning of ageWarnings(pair, pair.tip, options)) createSay(run.emit)('warning', warning);
  return pair;
}
