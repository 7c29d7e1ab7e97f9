package trace

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// dateForm is three parts in any order, then perhaps a time of day and a zone.
var dateForm = regexp.MustCompile(`^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?` +
	`(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d{1,2}|[a-z]{3,9})[-/., ] ?(\d{1,4})\.?` +
	`(?:(?:t|,? +)(\d{1,2})[:.](\d\d)(?:[:.](\d\d)(?:[.,](\d{1,18}))?)? ?(?:([ap])\.?m\.?)?)?` +
	` ?(?:z|utc|gmt)?(?:([+-])(\d\d)(?::?(\d\d))?)?(?: utc)?$`)

// The groups of dateForm.
const (
	firstPart = iota + 1
	dateSeparator
	secondPart
	thirdPart
	hourPart
	minutePart
	secondsPart
	decimalsPart
	meridiemPart
	zoneSign
	zoneHours
	zoneMinutes
)

var errNoSuchDate = errors.New("is not a real date and time")

// date reads RFC 3339 and what spreadsheets make of it. A date with no zone is in UTC.
func (d *dialect) date(field []byte) (time.Time, error) {
	var t time.Time
	if t.UnmarshalText(field) == nil {
		return t, nil
	}
	parts := dateParts(field)
	if parts == nil {
		return t, errNotTime
	}
	year, month, day, err := d.calendar(parts)
	if err != nil {
		return t, err
	}
	hour, minute, second := atoi(parts[hourPart]), atoi(parts[minutePart]), atoi(parts[secondsPart])
	if meridiem := parts[meridiemPart]; meridiem != "" && hour <= 12 {
		if hour %= 12; meridiem == "p" {
			hour += 12
		}
	}
	t = time.Date(year, time.Month(month), day, 0, 0, 0, atoi((parts[decimalsPart] + "000000000")[:9]), time.UTC)
	if int(t.Month()) != month || t.Day() != day || hour > 23 || minute > 59 || second > 60 ||
		atoi(parts[zoneHours]) > 23 || atoi(parts[zoneMinutes]) > 59 {
		return t, errNoSuchDate
	}
	if second == 60 {
		// A leap second must not come after the second that follows it.
		t = t.Truncate(time.Second)
	}
	offset := atoi(parts[zoneSign]+parts[zoneHours])*60 + atoi(parts[zoneSign]+parts[zoneMinutes])
	return t.Add(time.Duration((hour*60+minute-offset)*60+second) * time.Second), nil
}

func dateParts(field []byte) []string {
	parts := dateForm.FindStringSubmatch(strings.ToLower(strings.Join(strings.Fields(clean(field)), " ")))
	// With spaces and no month's name, it is a number in groups.
	if parts != nil && parts[dateSeparator] == " " && monthNamed(parts[firstPart])+monthNamed(parts[secondPart]) == 0 {
		return nil
	}
	return parts
}

func (d *dialect) calendar(parts []string) (year, month, day int, err error) {
	first, second, third := parts[firstPart], parts[secondPart], parts[thirdPart]
	switch {
	case monthNamed(first) > 0:
		month, day = monthNamed(first), atoi(second)
	case len(first) == 4:
		return atoi(first), atoi(second) + monthNamed(second), atoi(third), nil
	case len(first) > 2 || len(third)%2 != 0:
		return 0, 0, 0, errNotTime
	case monthNamed(second) > 0 || parts[dateSeparator] == "." && d.order == "" || atoi(first) == atoi(second):
		month, day = atoi(second)+monthNamed(second), atoi(first)
	default:
		if d.order == "" {
			d.order = orderOf(parts)
		}
		switch d.dateOrder() {
		case DayFirst:
			month, day = atoi(second), atoi(first)
		case MonthFirst:
			month, day = atoi(first), atoi(second)
		default:
			return 0, 0, 0, errors.New("is ambiguous: the day or the month may come first; give --date-order dmy or --date-order mdy")
		}
	}
	if year = atoi(third); len(third) == 2 {
		year = 1970 + (year+30)%100
	}
	return year, month, day, nil
}

// orderShownBy is the one order in which a field is a date, or empty.
func orderShownBy(field []byte) DateOrder {
	if parts := dateParts(field); parts != nil && len(parts[firstPart]) <= 2 && len(parts[secondPart]) <= 2 {
		return orderOf(parts)
	}
	return ""
}

func orderOf(parts []string) DateOrder {
	switch {
	case atoi(parts[firstPart]) > 12:
		return DayFirst
	case atoi(parts[secondPart]) > 12:
		return MonthFirst
	default:
		return ""
	}
}

var months = strings.Fields("january february march april may june july august september october november december")

// monthNamed is zero for what is not a month's name or its start.
func monthNamed(word string) int {
	return 1 + slices.IndexFunc(months, func(month string) bool { return strings.HasPrefix(month, word) })
}

// atoi is zero for a part that is absent or a word.
func atoi(digits string) int {
	number, _ := strconv.Atoi(digits)
	return number
}
