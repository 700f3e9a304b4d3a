/// Printing numbers that are known only so well.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Digits

open System

/// A double holds every whole number below this.
[<Literal>]
let private ExactIntegers = 1e15

let isWhole (value: float) : bool =
    Double.IsInteger value && abs value < ExactIntegers

/// A number with at most `most` significant digits, and none beyond the second digit of its error. A whole number that
/// has no error keeps all its digits.
let show (most: int) (error: float) (value: float) : string =
    let text (format: string) (number: float) =
        number.ToString(format, Globalization.CultureInfo.InvariantCulture)
    let place (number: float) = int (floor (log10 (abs number)))
    if error > 0.0 && error < infinity && Double.IsFinite value && value <> 0.0 then
        match min most (place value - place error + 2) with
        | digits when digits < 1 -> "0"
        // Rounded first, so that 1234 ± 200 reads 1230, with no exponent.
        | digits -> text $"G{most}" (Double.Parse(text $"G{digits}" value, Globalization.CultureInfo.InvariantCulture))
    else
        text (if isWhole value then "F0" else $"G{most}") value

/// The same for a variable. A whole one is an integer or a bound, which no error blurs.
let variable (most: int) (error: float) (value: float) : string =
    show most (if isWhole value then 0.0 else error) value

/// The first few entries of a point.
let vector (error: float) (values: float[]) : string =
    let rest = if values.Length > 8 then $"; … {values.Length} in all" else ""
    "[" + String.Join("; ", values |> Array.truncate 8 |> Array.map (variable 6 error)) + rest + "]"
