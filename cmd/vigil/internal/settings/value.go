package settings

import (
	"encoding"
	"fmt"
	"net"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Path names a file. In the YAML file, a relative one starts at that file's directory.
type Path string

// Program is a [Path] if it has a slash, and is otherwise looked up in PATH.
type Program string

// Address is HOST:PORT, or empty for the default.
type Address string

// UnmarshalText checks the form, and resolves nothing.
func (a *Address) UnmarshalText(text []byte) error {
	host, port, err := net.SplitHostPort(string(text))
	if _, portErr := strconv.ParseUint(port, 10, 16); len(text) > 0 && (err != nil || portErr != nil || strings.ContainsAny(host, " ,/")) {
		return fmt.Errorf("%q is not an address: write HOST:PORT, as in 127.0.0.1:7946 or [::1]:7946", text)
	}
	*a = Address(text)
	return nil
}

// Transport names a driver.
type Transport string

// LogLevel is the least severe level that is logged.
type LogLevel string

// LogFormat is how a log line is written.
type LogFormat string

type chooser interface{ choices() []string }

func (Transport) choices() []string { return []string{"zmq", "tcp"} }
func (LogLevel) choices() []string  { return []string{"debug", "info", "warn", "error"} }
func (LogFormat) choices() []string { return []string{"text", "json"} }

// parse is the one reader of values, so that a flag, a variable and a key
// take the same spellings.
func parse(into reflect.Value, text string) error {
	word := strings.TrimSpace(text)
	switch target := into.Addr().Interface().(type) {
	case encoding.TextUnmarshaler:
		return target.UnmarshalText([]byte(word))
	case chooser:
		if word = strings.ToLower(word); !slices.Contains(target.choices(), word) {
			return fmt.Errorf("%q is not one of %s", text, strings.Join(target.choices(), ", "))
		}
		into.SetString(word)
	case *time.Duration:
		d, err := time.ParseDuration(word)
		if err != nil || d < 0 {
			return fmt.Errorf("%q is not a length of time: write a number and a unit, as in 500ms, 2s or 1h30m", text)
		}
		*target = d
	case *int:
		n, err := strconv.Atoi(word)
		if err != nil || n < 0 {
			return fmt.Errorf("%q is not a whole number of 0 or more", text)
		}
		*target = n
	case *bool:
		switch strings.ToLower(word) {
		case "true", "yes", "on", "1":
			*target = true
		case "false", "no", "off", "0":
			*target = false
		default:
			return fmt.Errorf("%q is neither true nor false", text)
		}
	default:
		into.SetString(text)
	}
	return nil
}

// assign sets a value from a variable, or from each use of a flag. A list is
// replaced as a whole, and commas separate its items.
func assign(into reflect.Value, texts []string) error {
	if into.Kind() != reflect.Slice {
		return parse(into, texts[len(texts)-1])
	}
	into.SetZero()
	for item := range strings.SplitSeq(strings.Join(texts, ","), ",") {
		if item = strings.TrimSpace(item); item == "" {
			continue
		}
		into.Set(reflect.Append(into, reflect.Zero(into.Type().Elem())))
		if err := parse(into.Index(into.Len()-1), item); err != nil {
			return err
		}
	}
	return nil
}
