// Keeps the API's token for this tab, and asks for it.

const key = "secant-token";
const dialog = document.getElementById("sign-in");
const form = dialog.querySelector("form");
let asking;

export const token = () => sessionStorage.getItem(key);

export const isAskingForToken = () => Boolean(asking);

// Dispatches "ask" when the question is put.
export const tokenEvents = new EventTarget();

// Resolves once the operator has given a token. All callers share one dialog.
export function askForToken() {
  asking ??= new Promise((resolve) => {
    const errorLine = form.querySelector(".problem");
    errorLine.textContent = token() ? "The agent refused that token." : "";
    sessionStorage.removeItem(key);
    form.onsubmit = (event) => {
      event.preventDefault();
      const given = form.elements.token.value.trim();
      if (!/^[ -~]+$/.test(given)) {
        errorLine.textContent = "A token has only ASCII letters, digits and punctuation.";
        return;
      }
      sessionStorage.setItem(key, given);
      form.reset();
      asking = undefined;
      dialog.close();
      resolve();
    };
    dialog.showModal();
  });
  tokenEvents.dispatchEvent(new Event("ask"));
  return asking;
}

// Nothing works without the token, so Escape does not dismiss the question.
dialog.addEventListener("close", () => asking && !dialog.open && dialog.showModal());
