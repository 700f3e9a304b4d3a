namespace Zbo.Core

open System

/// Printing numbers that are known only so well.
[<AbstractClass; Sealed>]
type Digits =
    /// A number with at most `most` significant digits, and none beyond the second digit of its error. An error of 0
    /// limits nothing.
    static member Show(value: float, most: int, error: float) : string =
        let show (digits: int) (number: float) =
            number.ToString($"G{digits}", Globalization.CultureInfo.InvariantCulture)
        let place (number: float) = int (floor (log10 (abs number)))
        if error > 0.0 && error < infinity && Double.IsFinite value && value <> 0.0 then
            match min most (place value - place error + 2) with
            | digits when digits < 1 -> "0"
            // Rounded first, so that 1234 ± 200 reads 1230, with no exponent.
            | digits -> show most (Double.Parse(show digits value, Globalization.CultureInfo.InvariantCulture))
        else
            show most value
