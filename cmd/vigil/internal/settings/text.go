package settings

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const maxFile = 1 << 20

// readText returns a file as UTF-8 with LF line ends, however an editor saved it.
func readText(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFile+1))
	if err != nil {
		return "", err
	}
	if len(data) > maxFile {
		return "", fmt.Errorf("%s is over 1 MiB: is it the right file?", path)
	}
	return decodeText(path, data)
}

func decodeText(path string, data []byte) (string, error) {
	if wide := wideEncoding(data); wide != nil {
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil || bytes.ContainsRune(data, utf8.RuneError) {
			return "", fmt.Errorf("%s is not text, or is cut short: save it as UTF-8", path)
		}
	}
	// Old DOS tools end a file with Ctrl-Z.
	text := strings.TrimSuffix(strings.TrimLeft(string(data), "\ufeff"), "\x1a")
	text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)
	for i, line := range strings.Split(text, "\n") {
		if !utf8.ValidString(line) || strings.ContainsRune(line, 0) {
			return "", fmt.Errorf("%s:%d: this line is not UTF-8 text: save the file as UTF-8", path, i+1)
		}
	}
	return text, nil
}

// wideEncoding goes by the byte-order mark, or else by the zero bytes around a
// first character in ASCII, as the YAML specification does.
func wideEncoding(data []byte) encoding.Encoding {
	switch head := string(data[:min(4, len(data))]); {
	case len(head) < 2:
		return nil
	case strings.HasPrefix(head, "\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case head[2:] == "\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case head[:2] == "\xfe\xff" || head[0] == 0:
		return utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	case head[:2] == "\xff\xfe" || head[1] == 0:
		return utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	}
	return nil
}

// invisible matches what copying from a web page or a chat leaves around a word.
func invisible(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }
