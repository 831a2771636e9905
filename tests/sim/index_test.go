package sim

// indexFaults befall the index between calls. They are free: no budget covers them.
var indexFaults = []struct {
	name string
	do   func(*world)
}{
	{"index: bits flipped", func(w *world) { w.index.Rot(w.random) }},
	{"index: values lost", func(w *world) { w.index.Lose(w.random) }},
	{"index: values confused", func(w *world) { w.index.Confuse(w.random) }},
	{"index: wiped", func(w *world) { w.index.Wipe() }},
	{"index: failing", func(w *world) { w.index.SetFailing(true) }},
	{"index: working again", func(w *world) { w.index.SetFailing(false) }},
}

func (w *world) harmIndex() {
	f := choose(w, indexFaults...)
	w.tell("%s", f.name)
	w.counts[f.name]++
	f.do(w)
}
