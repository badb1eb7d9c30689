// The page Set-up.

export const isNew = (status) => !status.learned && !status.open_events;

export async function refresh() {}
