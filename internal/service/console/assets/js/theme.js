// The button that steps through the system's colours, light and dark.

const key = "secant-theme";
const themes = ["auto", "light", "dark"];

export function offerThemes(button) {
  const apply = (theme) => {
    document.documentElement.dataset.theme = theme;
    button.lastChild.textContent = theme;
  };
  apply(localStorage.getItem(key) ?? themes[0]);
  button.addEventListener("click", () => {
    const next = themes[(themes.indexOf(document.documentElement.dataset.theme) + 1) % themes.length];
    localStorage.setItem(key, next);
    apply(next);
  });
}
