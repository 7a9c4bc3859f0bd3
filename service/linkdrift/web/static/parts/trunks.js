// A network's links as the map draws them: each direction of a bundle is one trunk.

import { linkHref, portHref } from "../address.js";
import { portOf } from "../names.js";

/** A discovered cable's traffic is counted at both ends, and one line stands for both. */
export const namesOf = ({ link, received_as }) => (received_as ? [link, received_as] : [link]);
export const linksOn = (network) => new Set(network.links.flatMap(namesOf));

export function memberHref(network, { link, state, received_as }, span = {}) {
  if (state === "unmeasured") return linkHref(link, network.metric, { network: network.name });
  return received_as ? portHref(portOf(link), span) : linkHref(link, network.metric, span);
}

/** Each is like a link, with its `members`, all their `names`, and the `estimate` of those that are not measured. */
export function trunksOf({ links }, estimates) {
  const drawn = links.filter((link) => link.source != null && link.source !== link.target);
  const sendersOf = new Map(drawn.map((link) => [link.link, link]));
  // An alarm may name a LAG's parent, at either end, and none of its members.
  const parentsOf = ({ bundle, received_as }) => {
    const far = received_as && sendersOf.get(`${portOf(received_as)}:out`)?.bundle;
    return [bundle && `${bundle}:out`, far && `${far}:in`].filter(Boolean);
  };
  const groups = Map.groupBy(drawn, (link) => JSON.stringify([link.source, link.target, link.bundle ?? link.link]));
  return [...groups.values()].map((members) => {
    const measured = members.filter((link) => link.state === "measured");
    const [first] = [...measured, ...members];
    const known = (some, figure) => some.map(figure).filter((value) => value != null);
    const sum = (values) => (values.length ? values.reduce((one, other) => one + other) : null);
    const scores = known(measured, (link) => link.score);
    return {
      ...first,
      title: members.length > 1 ? first.bundle : first.link,
      members,
      names: [...members.flatMap(namesOf), ...parentsOf(first)],
      evidence: [...new Set(members.flatMap((link) => link.evidence))],
      rate: sum(known(measured, (link) => link.rate)),
      expected: sum(known(measured, (link) => link.expected)),
      capacity_bps: sum(known(members, (link) => link.capacity_bps)),
      score: scores.length ? Math.max(...scores) : null,
      estimate: sum(known(members, (link) => estimates.get(link.link)?.rate)),
    };
  });
}
