// Changing a variable: edit, preview, confirm. Only what was previewed can be confirmed.

import { post, whyNot, whyNotChanged } from "./api.js";
import { byId, setText } from "./dom.js";
import { Field, isEveryday } from "./fields.js";
import { KINDS, exact, reading, significant, withUnit } from "./format.js";
import { live, refresh } from "./live.js";
import { clearPreview, showPreview } from "./preview.js";
import { requireLogin } from "./session.js";

const PREVIEW_LIFE_MS = 120000;

let name = "";
let fields = [];
let proposal = null; // {settings}, and once it is previewed also {expected, previewedAt}
let sending = false;
let problem = "";

/** Someone who is only watching may try, and is then asked to log in. */
export function mayChange({ kind }) {
  const { who, read_only, editable } = live.session;
  return !live.doubt && !read_only && (!who || Boolean(editable[kind]?.length));
}

/** Settings that are `proposed` are filled in and previewed at once. */
export function openEditor(chosen, proposed = {}) {
  if (sending || !requireLogin()) return;
  const variable = live.variables.get(chosen);
  name = chosen;
  fields = live.session.editable[variable.kind].map((key) => new Field(key, variable));
  const nodes = (everyday) =>
    fields.filter(({ key }) => isEveryday(key, variable) === everyday).map(({ node }) => node);
  byId("fields").replaceChildren(...nodes(true));
  byId("more-fields").replaceChildren(...nodes(false));
  Object.assign(byId("more"), { open: false, hidden: !nodes(false).length });
  byId("editor-note").value = "";
  const about = variable.description && `: ${variable.description}`;
  setText(byId("editor-title"), `Change ${KINDS[variable.kind]} ${name}${about}`);
  byId("editor").showModal();
  withdraw();
  const filled = fields.filter(({ key }) => key in proposed);
  for (const { key, input } of filled) input.value = exact(proposed[key]);
  if (filled.length) preview();
}

/** Forget the preview, which no longer shows what would be sent. */
function withdraw(why = "") {
  [proposal, problem] = [null, why];
  clearPreview();
  showEditor();
}

function presentState({ value, target, range, unit, shadow_price }) {
  const price = `${significant(Math.abs(shadow_price), 3)} per ${unit || "unit"}`;
  const parts = [
    `Now ${withUnit(reading(value, range), unit)}`,
    target != null && `target ${withUnit(reading(target, range), unit)}`,
    range && `engineering limits ${exact(range[0])} to ${withUnit(exact(range[1]), unit)}`,
    shadow_price && `raising the limit it rests on ${shadow_price > 0 ? "costs" : "saves"} ${price}`,
  ];
  return parts.filter(Boolean).join(" · ");
}

/** Never touches the inputs. */
export function showEditor() {
  if (!byId("editor").open) return;
  if (!sending && Date.now() - proposal?.previewedAt > PREVIEW_LIFE_MS) {
    return withdraw("The preview is too old to confirm. Preview again.");
  }
  const blocked = Boolean(live.doubt) || sending;
  const computing = Boolean(proposal && !proposal.expected);
  if (live.variables.has(name)) setText(byId("editor-now"), presentState(live.variables.get(name)));
  setText(byId("editor-problem"), problem || (live.doubt ? `${live.doubt.title}: changes are blocked.` : ""));
  setText(byId("ask-preview"), computing ? "Computing…" : "Preview");
  byId("ask-preview").disabled = blocked || computing;
  byId("editor-confirm").disabled = blocked || !proposal?.expected;
  byId("editor-cancel").disabled = byId("editor-form").inert = sending;
}

async function preview() {
  let edited;
  try {
    edited = fields.filter((field) => field.value !== field.initial);
  } catch (error) {
    return withdraw(error.message);
  }
  if (!edited.length) return withdraw("No setting has been edited.");
  withdraw();
  const settings = Object.fromEntries(edited.map(({ key, value }) => [key, value]));
  const asked = (proposal = { settings });
  showEditor();
  try {
    const answer = await post("preview", { name, settings });
    if (asked !== proposal) return; // edited or closed meanwhile
    const step = (field) =>
      `${field.label} from ${field.describe(answer.current[field.key])} to ${field.describe(field.value)}`;
    await showPreview(`${name}: ${edited.map(step).join("; ")}`, answer);
    Object.assign(asked, { expected: answer.current, previewedAt: Date.now() });
    showEditor();
  } catch (error) {
    if (asked === proposal) withdraw(whyNot(error));
  }
}

async function confirm() {
  const { settings, expected } = proposal;
  sending = true;
  showEditor();
  try {
    await post("changes", { name, settings, expected, note: byId("editor-note").value });
    await refresh();
    sending = false;
    byId("editor").close();
  } catch (error) {
    sending = false;
    if (!byId("editor").open) byId("editor").showModal(); // a refusal must be seen
    withdraw(whyNotChanged(error));
  }
}

byId("editor-form").oninput = () => withdraw();
byId("editor-form").onsubmit = (event) => {
  event.preventDefault();
  preview();
};
byId("editor-confirm").onclick = confirm;
byId("editor-cancel").onclick = () => byId("editor").close();
byId("editor").onclose = () => byId("editor").open || withdraw();
