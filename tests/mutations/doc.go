// Package mutations shows that the tests can fail. It lists edits that each undo
// one safeguard, with a test that must then fail:
//
//	go test ./tests/mutations -apply -timeout 0 [-run 'Caught/some_words']
//
// Without -apply it only checks that every edit still fits the code.
package mutations
