// Talking to the server, and what every page does about a refusal.
"use strict";
const byId = (id) => document.getElementById(id);

async function post(path, body) {
  const file = body instanceof Blob;
  const headers = { "Content-Type": file ? "application/octet-stream" : "application/json", "X-CSRF-Token": document.querySelector("meta[name=csrf]").content };
  const response = await fetch(`/api/${path}`, { method: "POST", headers, body: file ? body : JSON.stringify(body) }).catch(() => {
    throw new Error("The server cannot be reached. Reload the page to see what was recorded.");
  });
  const answer = await response.json().catch(() => ({ error: `The server answered ${response.status}.` }));
  if (!response.ok || answer.error) throw new Error(answer.error);
  return answer;
}

// One action at a time, so that a double click records one decision.
async function attempt(action) {
  if (document.body.ariaBusy === "true") return;
  document.body.ariaBusy = "true";
  byId("problem").hidden = true;
  try {
    await action();
  } catch (error) {
    byId("problem").textContent = error.message;
    byId("problem").hidden = false;
  }
  document.body.ariaBusy = "false";
}

async function record(path, body) {
  await post(path, { ...body, note: byId("note").value });
  byId("note").value = "";
  history.scrollRestoration = "manual";
  location.reload();
  await new Promise(() => {}); // stays busy until the new page arrives
}

// Not `disabled`, which would drop the keyboard's focus.
// A button that the user's role does not allow is absent.
const enable = (id, enabled) => byId(id)?.setAttribute("aria-disabled", !enabled);
const onPress = (id, action) =>
  byId(id)?.addEventListener("click", () => byId(id).ariaDisabled !== "true" && attempt(action));
