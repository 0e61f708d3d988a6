package settings

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/vigil/vigil/internal/secret"
)

// Secrets have no flag and no key: a process list or a repository would show them.
const (
	secretVariable   = "VIGIL_SECRET"
	acceptedVariable = "VIGIL_ACCEPT_SECRETS"
)

func (s *Settings) loadSecrets() error {
	var files []Path
	if s.Node.SecretFile != "" {
		files = append(files, s.Node.SecretFile)
	}
	own, err := s.secrets("node.secret_file", files, secretVariable)
	if err != nil {
		return err
	}
	if s.accepted, err = s.secrets("node.accept_secret_files", s.Node.AcceptSecretFiles, acceptedVariable); err != nil {
		return err
	}
	if len(own) > 0 {
		s.secret = own[0]
	} else if len(s.accepted) > 0 {
		return errors.New("there are secrets to accept, but none for this node to use: set VIGIL_SECRET or --secret-file")
	}
	return nil
}

// secrets reads the files of a key, or the variable that stands for them.
func (s *Settings) secrets(key string, files []Path, variable string) (found []string, err error) {
	text, from := os.Getenv(variable), s.origins[key]
	switch {
	case text != "" && from.layer == fromVariable:
		return nil, fmt.Errorf("%s and %s are both set: unset one", variable, from.name)
	case text != "" && from.layer != fromFlag:
		s.field(key).SetZero()
		delete(s.origins, key)
		items := []string{text}
		if variable == acceptedVariable {
			items = strings.Split(text, ",")
		}
		for _, item := range items {
			if item, err = cleanSecret(item); err != nil {
				return nil, fmt.Errorf("%s: %w", variable, err)
			}
			found = append(found, item)
		}
		return found, nil
	}
	for _, path := range files {
		if text, err = readText(string(path)); err != nil {
			return nil, fmt.Errorf("%s: %w", from.name, err)
		}
		if text, err = cleanSecret(text); err != nil {
			return nil, fmt.Errorf("%s: %s: %w", from.name, path, err)
		}
		found = append(found, text)
	}
	return found, nil
}

func cleanSecret(text string) (string, error) {
	switch text = strings.TrimFunc(text, invisible); {
	case text == "":
		return "", errors.New("the secret is empty: make one with `vigil keygen`")
	case strings.Contains(text, "\n"):
		return "", errors.New("the secret has several lines: keep only the line that `vigil keygen` printed")
	}
	return text, secret.Check(text)
}

// ForgetSecrets takes the secrets out of this process's environment, so that
// the commands that it runs do not inherit them.
func ForgetSecrets() {
	_ = os.Unsetenv(secretVariable)
	_ = os.Unsetenv(acceptedVariable)
}
