// How to answer an incident. The page changes nothing: an answer goes the way of the input, under its access control.

const ANSWERS = { seen: 'Someone is on it', normal: 'Do not flag the like again', fault: 'Flag it every time' };

let lastCopy = {};

function copyLine(text, answer, redraw) {
  const copy = ({ currentTarget }) => {
    // navigator.clipboard needs HTTPS, which a worker's page seldom has.
    getSelection().selectAllChildren(currentTarget.previousSibling);
    lastCopy = { text, label: document.execCommand('copy') ? 'Copied' : 'Not copied' };
    redraw();
  };
  const label = lastCopy.text === text ? lastCopy.label : `Copy ${answer}`;
  return [quiet(ANSWERS[answer]), html('code', {}, text), pill(label, null, copy, answer)];
}

function drawFeedback(stream, incident, live) {
  const { feedback_command: command, feedback_key: key } = stream;
  const { start, isLone } = incident;
  const lines = (text) => Object.keys(ANSWERS).map((answer) => copyLine(text(answer), answer, () => drawFeedback(stream, incident, live)));
  const said = (text) => html('p', { class: 'quiet' }, text);
  byId('answering').hidden = Boolean(isLone);
  if (command) {
    fill(byId('feedback'), said('Run one of these. Add --note TEXT to say what was found.'),
      lines((answer) => `${command} --incident ${start} --as ${answer}`));
  } else if (!live) {
    fill(byId('feedback'), said('Put one of these lines in a file, and give that to stream-tme replay --feedback. A line may also have a "note".'),
      lines((answer) => JSON.stringify({ key, incident: start, as: answer })));
  } else {
    fill(byId('feedback'), said('The demo takes no answers through Kafka, for it deletes its topics. Without --bootstrap, the commands are here.'));
  }
}
