// What the server answers, for the type checker. The browser never reads this file.

type Values = Record<string, number | null>;

interface Medium {
  name: string;
  top_m: number;
  base_m: number | null;
  vp_m_s: number | null;
  top_sigma_m: number;
}

/** A line of the estimates, with what the server and then the page add to it. */
interface Row {
  ping: number;
  line: number;
  line_name?: string | null;
  fix_quality?: string;
  utc: string | null;
  along_track_m: number | null;
  latitude_deg: number | null;
  longitude_deg: number | null;
  easting_m?: number;
  northing_m?: number;
  values: Values;
  sigma: Values;
  sigma_noise?: Values;
  doubts?: Record<string, string>;
  misfit: number | null;
  flags: string[];
  flags_near: string[];
  picks: [horizon: number, timeS: number, kind: string][];
  named: ([name: string, edited: boolean] | null)[];
  shift_s: number;
  window_shift_s?: number;
  speeds: [topM: number, speedMS: number][];
  classes: Record<string, string>;
  media: Medium[];
  offset_m: number;
  index: number;
  at: number;
  step: number;
  timesMs?: number[];
  depthsM?: number[];
}

/** Under one ping. 0 is no value. */
type Profiles = Partial<Record<"depth_m" | "speed" | "speed_sigma" | "density" | "density_sigma", number[]>>;

/** A line of gathers.jsonl. */
interface Midpoint {
  offset_m: number[];
  start_s: number;
  step_s: number;
  observed: number[][];
  predicted: number[][];
}

/** A line of geometry.jsonl. */
interface Geometry {
  source_depth_m: number;
  offset_m: number[];
  hydrophone_depth_m: (number | null)[];
  surface_m: (number | null)[];
  signature: {
    start_s: number;
    rate_hz: number;
    samples: number[];
    first_hz: number;
    step_hz: number;
    spectrum_db: number[];
  };
}

interface Alarm {
  code: string;
  title: string;
  text: string;
  episode: number;
  active: boolean;
  count?: number;
  acknowledged?: boolean;
}

interface StageHealth {
  name: string;
  state: string;
  restarts: number;
  latency_s?: number;
  backlog_s?: number;
  backlog_pings?: number;
}

interface State {
  version: number;
  run: string;
  token: string | null;
  controls: boolean;
  title: string;
  status: string;
  source: string;
  replay: boolean;
  muted: boolean;
  now: { fix_quality?: string };
  stages: StageHealth[];
  alarms: Alarm[];
  warnings: { text: string; count: number }[];
  pings: number;
  latest: Row | null;
  events: number;
  edits: number;
  horizons: string[];
  tools: Record<string, string>;
  survey: boolean;
  smoothed: boolean;
  quantities: Record<string, [name: string, unit: string]>;
  rig_quantities: Record<string, [name: string, unit: string]>;
  first_ping?: number;
  envelope?: boolean;
  rate_hz?: number;
  record_s?: number[];
  sections?: Record<string, [loudDb: number, rangeDb: number]>;
  columns?: Record<string, [low: number, high: number]>;
}

interface LoggedEvent {
  kind: string;
  ping: number | null;
  utc: string | null;
  latitude_deg: number | null;
  longitude_deg: number | null;
  text: string;
}

/** All that one frame is drawn from. */
interface Scene {
  state: State;
  view: import("./page/view.js").View;
  options: import("./page/options.js").Options;
  events: LoggedEvent[];
  rows: Row[];
  crossings: { row: number; line: string; ping: number; picks: [name: string, timeS: number][] }[];
  rowTiles: { first: number; step: number; columns: Row[] }[];
}
