package remote

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"

	"github.com/vigil-fd/vigil/internal/bom"
)

const (
	// TokenVariable holds the admin token itself. No flag does, since others can read a command line.
	TokenVariable = "VIGIL_ADMIN_TOKEN"
	// TokenFileFlag names a file that holds it.
	TokenFileFlag = "admin-token-file"

	maxToken = 4096
)

// ReadToken returns the admin token in the file at path or, if path is empty, in environ. It returns
// "" if neither has one. No error quotes the token, or the path, which may be a token given by mistake.
func ReadToken(path string, environ []string) (string, error) {
	if path == "" {
		token, err := parseToken(Variable(environ, TokenVariable))
		if err != nil {
			return "", fmt.Errorf("%s %w", TokenVariable, err)
		}
		return token, nil
	}
	data, err := readStart(path, 2*maxToken+4) // more than the longest token in UTF-16
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return "", fmt.Errorf("-%s cannot be read (%w): give the name of a file that holds the token", TokenFileFlag, err)
	}
	token, err := parseToken(string(bom.Decode(data)))
	if err == nil && token == "" {
		err = errors.New("is empty: make a token with vigil keygen")
	}
	if err != nil {
		return "", fmt.Errorf("-%s %w", TokenFileFlag, err)
	}
	return token, nil
}

func readStart(path string, size int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(io.LimitReader(file, size))
}

func parseToken(text string) (string, error) {
	token := strings.TrimSpace(text)
	if len(token) > maxToken || strings.ContainsFunc(token, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return "", fmt.Errorf("is not one token: it must be a single line of at most %d bytes of printable text", maxToken)
	}
	return token, nil
}

// Variable returns the last value that environ, in the form of [os.Environ], gives to name.
// It drops the space around it, such as the CR of a file that was saved on Windows.
func Variable(environ []string, name string) (value string) {
	for _, entry := range environ {
		if rest, ok := strings.CutPrefix(strings.TrimSpace(entry), name+"="); ok {
			value = strings.TrimSpace(rest)
		}
	}
	return value
}
