package format

// SettingKey holds the text of one setting, as it is.
func SettingKey(name string) []byte { return append([]byte{'O'}, name...) }

// SettingKeys bounds the keys of all settings.
func SettingKeys() (from, to []byte) { return []byte{'O'}, []byte{'O' + 1} }

// ParseSettingKey undoes SettingKey.
func ParseSettingKey(key []byte) string { return string(key[1:]) }
