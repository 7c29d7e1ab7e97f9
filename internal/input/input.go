// Package input marks the errors that a user's own flags or files caused, which exit with status 2.
package input

import (
	"errors"
	"fmt"
)

type wrongError struct{ error }

func (e wrongError) Unwrap() error { return e.error }

// Errorf is fmt.Errorf for wrong usage or input.
func Errorf(format string, args ...any) error { return wrongError{fmt.Errorf(format, args...)} }

// Wrong marks err, which may be nil, as caused by wrong usage or input.
func Wrong(err error) error {
	if err == nil {
		return nil
	}
	return wrongError{err}
}

// IsWrong reports whether err was caused by wrong usage or input.
func IsWrong(err error) bool { return errors.As(err, &wrongError{}) }
