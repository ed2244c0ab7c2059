// Streams that have the same variables, each against the others. One that was bad from birth has no incident.

const MOST_ODD_NAMED = 3;
const DIFFERENCES = {
  level: (name, value, usual) => `${name} is ${value}; the fleet has ${usual}`,
  residual: (name, value, usual) => `${name} is ${value}; the fleet would have ${usual}, given its other variables`,
  spread: (name, value, usual) => `${name} varies by ${value}; the fleet by ${usual}`,
  correlation: (names, value, usual) => `${names} have a correlation of ${value}; the fleet has ${usual}`,
};

const oddOnes = (fleets = []) => fleets.flatMap(({ members }) => members.filter(({ is_odd }) => is_odd));

function differencesOf({ differences }) {
  return differences.map(({ trait, names, value, usual }) =>
    DIFFERENCES[trait](names.join(' and '), ...[value, usual].map((figure) => number(figure, digitsFor(value, value - usual)))));
}

function fleetHeadline(fleet) {
  const [odd, among] = [oddOnes([fleet]), `among ${count(fleet.size, 'stream')}`];
  if (!odd.length) return `No stream stands out ${among}`;
  if (odd.length === 1) return `${odd[0].key} is the odd one out ${among}: ${odd[0].variables.join(', ')}`;
  return `${whole(odd.length)} stand out ${among}`;
}

function fleetStatus({ fleets, streams }) {
  const odd = oddOnes(fleets);
  const named = odd.slice(0, MOST_ODD_NAMED).map(({ key, variables }) => `${key}: ${variables.join(', ')}`);
  const stream = streams.find(({ key }) => key === odd[0]?.key);
  return odd.length > 0 && { tone: 'warn', title: `${count(odd.length, 'stream')} unlike the fleet`, note: joined(named), stream, target: 'fleets' };
}

function drawFleets({ fleets = [] }, chosenKey, choose) {
  byId('fleets').hidden = !fleets.length;
  fill(byId('fleets'), fleets.map((fleet) => html('section', {},
    heading(fleetHeadline(fleet), quiet('A score above 1 is odd')),
    html('div', { class: 'scroll', tabindex: 0, role: 'group', 'aria-label': 'The fleet, the oddest first' }, table(
      [['Rank', '52px', 'number'], ['Stream', '22%'], ['Score', '22%'], ['Differs most in']],
      fleet.members.map((member) => {
        const { key, rank, score, is_odd, is_shown } = member;
        const filled = bar(number(score, 2), score / Math.max(fleet.members[0].score, 1), is_odd ? 'warn' : 'idle');
        const cells = [whole(rank), key, filled, differencesOf(member).map((text) => html('div', {}, text))];
        return is_shown ? { id: key, chosen: key === chosenKey, choose: () => choose(key), cells } : cells;
      }))))));
}
