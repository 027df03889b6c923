// The profile that both a person and their admins can write.

/** @type {[name: keyof Api.Profile, label: string, hint?: string][]} */
const PROFILE = [
  ["given_name", "Given name"],
  ["family_name", "Family name"],
  ["locale", "Language", "A tag, such as de or pt-BR."],
  ["phone_number", "Phone number"],
  ["picture", "Picture", "The https address of an image."],
];

/**
 * @param {Api.Profile} profile
 * @returns {Ui.Field[]}
 */
export function profileFields(profile) {
  return PROFILE.map(([name, label, hint]) => ({ name, label, hint, value: profile[name] }));
}

/**
 * The picture stays an address: loading it would tell its host who is looking.
 * @param {Api.Profile} profile
 * @returns {([string, Ui.Child] | false)[]}
 */
export function profileFacts(profile) {
  return PROFILE.map(([name, label]) => profile[name] !== null && [label, profile[name]]);
}
