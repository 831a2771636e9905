package members

import "testing"

func TestAPanicInAParallelJobReachesItsCaller(t *testing.T) {
	defer func() {
		if cause := recover(); cause != "a bug" {
			t.Errorf("recovered %v, want the job's panic", cause)
		}
	}()
	New(Config{}, 1).Parallel(3, func(i int) {
		if i == 0 {
			panic("a bug")
		}
	})
}
