// What is shown in words: the header, one ping's estimate, the stages, and the log.

import { describeEvent } from "./along.js";
import { $, clock, fill, make, position, withError } from "./dom.js";
import { mediumLabel, mediumOrder, splitKey, trusted } from "./seabed.js";

const MOST_EVENTS = 300;
const STATUS = { complete: "Finished", stopped: "Stopped", failed: "Failed", interrupted: "Interrupted" };
const FLAGS = {
  poor_fit: "poor fit: do not use these values",
  config_mismatch: "the config does not fit the data: see the warnings",
  ambiguous_seabed: "another arrival may be the seabed",
  times_only: "times only: these data give no thickness, speed or density",
  header_depth_differs: "the file's own depth differs: check its sample interval",
};

/** @param {State} state */
export function showHeader(state, connected) {
  const row = state.latest,
    running = state.status === "running",
    lost = running && !connected;
  $("title").textContent = $("title").title = state.title;
  const live = state.replay ? "Replay" : state.source === "simulator" ? "Live, simulated" : "Live";
  $("status").textContent = lost ? "No connection" : running ? live : (STATUS[state.status] ?? state.status);
  $("status").className =
    `pill ${lost || ["failed", "interrupted"].includes(state.status) ? "bad" : running ? "good" : ""}`;
  $("muted").hidden = !(running && state.muted);
  const depthM = row && trusted(row) ? row.values.water_depth_m : null;
  const quality = (running && state.now.fix_quality) || row?.fix_quality;
  const readings = [
    [running ? "Ping" : "Last ping", row?.ping],
    ["Line", row && (row.line ? `${row.line} ${row.line_name ?? ""}`.trim() : "off line")],
    ["UTC", clock(row?.utc)],
    ["Position", row && position(row)],
    ...(quality ? [["Fix", quality.replace("_", " ")]] : []),
    ["Along track", row?.along_track_m?.toFixed(0).concat(" m")],
    ["Water depth", depthM && `${withError(depthM, row.sigma.water_depth_m)} m`],
  ];
  fill($("now"), readings, () =>
    readings.map(([name, value]) => make("div", "", make("dt", "", name), make("dd", "", value ?? "–"))),
  );
}

/** @param {Row} row @param {State} state */
export function showEstimate(row, state, pinned) {
  const misfit = row?.misfit == null ? "" : `, misfit ${row.misfit.toFixed(2)}`;
  $("estimate-title").textContent = row
    ? `Ping ${row.ping} (${pinned ? "chosen" : state.status === "running" ? "newest" : "last"})${misfit}; ± 1σ`
    : "Estimate";
  $("flags").textContent = row?.flags.map((flag) => FLAGS[flag] ?? flag.replaceAll("_", " ")).join("; ") ?? "";
  $("estimate").className = row && !trusted(row) ? "struck" : "";
  fill($("estimate"), row && [row.values, row.sigma, row.doubts], () => {
    const groups = new Map(),
      names = { ...state.quantities, ...state.rig_quantities },
      order = Object.keys(names);
    for (const key of Object.keys(row?.values ?? {})) {
      const [medium, quantity] = splitKey(key),
        group = medium || (quantity in state.quantities || quantity.startsWith("seabed") ? "" : "rig");
      if (row.values[key] !== null || row.doubts?.[key])
        groups.set(group, [...(groups.get(group) ?? []), [key, quantity]]);
    }
    const depth = (group) => (group === "rig" ? 2e3 : mediumOrder(group));
    return [...groups]
      .sort(([a], [b]) => depth(a) - depth(b))
      .flatMap(([group, keys]) => [
        make(
          "tr",
          "",
          ...[group === "rig" ? "Rig" : mediumLabel(group) || "Seabed", row.classes[group] ?? "", ""].map((text) =>
            make("th", "", text),
          ),
        ),
        ...keys
          .sort((a, b) => order.indexOf(a[1]) - order.indexOf(b[1]))
          .map(([key, quantity]) => {
            const [name, stored] = names[quantity] ?? [quantity, ""],
              [unit, scale] = stored === "s" ? ["ms", 1000] : [stored, 1];
            const value = row.values[key],
              doubt = row.doubts?.[key]?.replace("_", " ");
            const text =
              value === null ? doubt : withError(scale * value, scale * row.sigma[key]) + (doubt ? `, ${doubt}` : "");
            const line = make(
              "tr",
              "",
              make("td", "", name),
              make("td", doubt ? "warn" : "", text),
              make("td", "", value === null ? "" : unit),
            );
            if (row.sigma_noise?.[key] != null)
              line.title = `Of this sigma, noise alone gives ${row.sigma_noise[key]} ${stored}`;
            return line;
          }),
      ]);
  });
}

/** @param {StageHealth[]} stages */
export function showStages(stages) {
  const duration = (seconds) =>
    seconds == null ? "" : seconds < 1 ? `${(1000 * seconds).toFixed(0)} ms` : `${seconds.toFixed(1)} s`;
  const lines = stages.map((stage) => [
    stage.state === "failed" ? "bad" : stage.restarts || !["running", "done"].includes(stage.state) ? "warn" : "good",
    stage.name.replace("matched_filter", "matched filter"),
    stage.state + (stage.restarts ? ` ↻${stage.restarts}` : ""),
    duration(stage.latency_s),
    stage.backlog_s ? duration(stage.backlog_s) : String(stage.backlog_pings ?? ""),
  ]);
  fill($("stages"), lines, () => [
    make("tr", "", ...["Stage", "State", "Latency", "Backlog"].map((text) => make("th", "", text))),
    ...lines.map(([health, ...cells]) =>
      make("tr", "", ...cells.map((text, index) => make("td", index === 1 ? health : "", text))),
    ),
  ]);
}

/** @param {State} state @param {LoggedEvent[]} events */
export function showLog(state, events, goTo) {
  const counted = ({ text, count = 1 }) => text + (count > 1 ? ` (${count} times)` : "");
  const logged = (alarm) => events.some(({ kind, text }) => kind === "alarm" && text.startsWith(`${alarm.title}:`));
  const alarms = state.alarms.filter((alarm) => !logged(alarm)).map((alarm) => `${alarm.title}: ${counted(alarm)}`),
    warnings = state.warnings.map(counted);
  fill($("log"), [alarms, warnings, events.length], () => [
    ...events
      .slice(-MOST_EVENTS)
      .reverse()
      .map((event) => {
        const when = `${clock(event.utc) ?? ""}${event.ping === null ? "" : ` ping ${event.ping}`}`;
        const item = make("li", event.kind === "alarm" ? "event bad" : "event", `${when}: ${describeEvent(event)}`);
        item.title = position(event) ?? "";
        item.onclick = () => goTo(event.ping);
        return item;
      }),
    ...alarms.map((text) => make("li", "bad", text)),
    ...warnings.map((text) => make("li", "warn", text)),
    ...(events.length + alarms.length + warnings.length ? [] : [make("li", "hint", "None")]),
  ]);
}
