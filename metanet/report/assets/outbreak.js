// The simulated outbreak: what the map shows at each frame, and the slider that plays it.

const PLAYING_TIME = 12000; // milliseconds from the first frame to the last

function period(frame) {
  const [start, end] = [data.outbreak.starts[frame], data.outbreak.ends[frame]];
  const first = Number.isInteger(start) && Number.isInteger(end) ? start + 1 : start;
  return say(first < end ? "days" : "day", { start: twoDecimals.format(first), end: twoDecimals.format(end) });
}

function outbreakView(frame) {
  const { label, meaning, values, per, edges, colours, legend } = data.outbreak;
  const rates = per.map((factor, site) => (factor === null ? NaN : factor * (values[site][frame] ?? 0)));
  const grade = (rate) => (Number.isNaN(rate) ? 0 : rate === 0 ? 1 : 2 + edges.filter((edge) => rate > edge).length);
  return {
    label: `${label}, ${period(frame)}`,
    meaning,
    heading: say("highest"),
    legend,
    frame,
    leading: [...rates.keys()].filter((site) => rates[site] > 0).sort((a, b) => rates[b] - rates[a]).slice(0, 10),
    text: (site) => number(rates[site]),
    colour: (site) => colours[grade(rates[site])],
  };
}

class Player {
  // `show()` is called whenever the frame changes.
  constructor(show) {
    [this.slider, this.toggle, this.timer, this.show] = [byId("day"), byId("play"), null, show];
    this.slider.addEventListener("input", () => {
      this.pause();
      this.go(this.frame);
    });
    this.toggle.addEventListener("click", () => (this.timer ? this.pause() : this.play()));
    this.announce();
  }

  get frame() {
    return this.slider.valueAsNumber;
  }

  announce() {
    byId("when").textContent = period(this.frame);
    this.slider.setAttribute("aria-valuetext", period(this.frame));
  }

  go(frame) {
    this.slider.value = frame;
    this.announce();
    this.show();
  }

  play() {
    const last = +this.slider.max;
    this.go(this.frame === last ? 0 : this.frame);
    this.toggle.textContent = say("pause");
    this.timer = setInterval(() => {
      this.go(this.frame + 1);
      if (this.frame === last) this.pause();
    }, Math.min(PLAYING_TIME / last, 500));
  }

  pause() {
    clearInterval(this.timer);
    this.timer = null;
    this.toggle.textContent = say("play");
  }
}
