package engine_test

import (
	"testing"
	"time"

	"ecfs/internal/base/settings"
	"ecfs/internal/pool/engine"
)

func overriding(texts settings.Texts) option { return func(o *engine.Options) { o.Overrides = texts } }

func TestSettingsAreDurableAndFlagsOverrideThem(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.ok(r.Set(settings.Texts{"name": "attic", "rebuild-delay": "60 min"}))
	r.changesNothing(func() { r.fails(r.Set(settings.Texts{"name": "cellar", "narrow": "perhaps"}), engine.ErrUsage) })

	f := r.fork(1)
	f.m.PowerCut()
	f.disks[0].Unplug()
	f.disks[1].Unplug()
	f.open(readOnly)
	equal(r, "name", f.Settings().Name, "attic")
	f.refused(f.Set(settings.Texts{"name": "cellar"}), "read-only")

	r.reopen(overriding(settings.Texts{"rebuild-delay": "5s"}))
	r.ok(r.Set(settings.Texts{"rebuild-delay": "2h"}))
	equal(r, "in effect", r.Settings().RebuildDelay, 5*time.Second)
	equal(r, "stored", r.DescribeSettings().Overridden["rebuild-delay"], "2h")
	r.reopen()
	equal(r, "in effect", r.Settings().RebuildDelay, 2*time.Hour)
}

func TestSettingsApplyAtOnce(t *testing.T) {
	r := filled(t, setup{}, 256*kib)
	r.ok(r.Set(settings.Texts{"narrow": "off"}))
	r.disks[0].Unplug()
	r.wait(10 * delay)
	equal(r, "tolerates with narrow=off", r.Status().Tolerates, 1)
	r.ok(r.Set(settings.Texts{"narrow": "on", "rebuild-delay": "1d"}))
	r.wait(10 * delay)
	equal(r, "tolerates within the delay", r.Status().Tolerates, 1)
	r.ok(r.Set(settings.Texts{"rebuild-delay": "1m"}))
	r.healthy()
}

func TestStoredDelayLeavesLateDisksTheirTime(t *testing.T) {
	r := filled(t, setup{spares: 1, options: engine.Options{MountDelay: time.Hour}}, 64*kib)
	r.ok(r.Set(settings.Texts{"rebuild-delay": "1s"}))
	r.close()
	r.disks[0].Unplug()
	r.open()
	r.wait(time.Minute)
	r.is(0, "missing")
	r.ok(r.Set(settings.Texts{"rebuild-delay": "1s"}))
	r.settle()
	r.is(0, "retired")
}
