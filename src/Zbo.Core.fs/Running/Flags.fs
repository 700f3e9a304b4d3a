/// Many simulators report a failure as a huge constant, such as 1e20. Taken for a value, it would wreck every difference.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Flags

open System
open System.Globalization

/// A flag is at least this large, and this many times both its neighbours and the cost at the start.
[<Literal>]
let private Huge = 1e9

[<Literal>]
let private FarAbove = 1e6

/// From here on a chosen number is a flag wherever it is met, as 1e20 is infinity to many solvers.
[<Literal>]
let private Conventional = 1e20

/// The most huge values that are remembered.
[<Literal>]
let private MostSuspects = 1000

/// What has been seen of a run's costs.
[<NoEquality; NoComparison>]
type Flags = {
    /// The replies at the start, and the largest size of a cost that was above suspicion.
    AtStart: FirstReplies option
    Largest: float
    /// The huge values, each with a hash of the first point that had it, and whether it seemed chosen there.
    Suspects: Map<float, Key * bool>
    HasFlag: bool
}

/// Whether a person, or a type's limit, chose the number: no computation ends on one or two digits, or on nines alone.
let private isChosen (value: float) : bool =
    let digits =
        (String.filter Char.IsDigit (value.ToString("R", CultureInfo.InvariantCulture).Split('E')[0])).TrimEnd '0'
    let size = abs value
    digits.Length <= 2
    || digits.Trim '9' = ""
    || size > 1e307
    || float32 size = Single.MaxValue
    || size = float Int32.MaxValue
    || size = float Int64.MaxValue

let start: Flags = { AtStart = None; Largest = 0.0; Suspects = Map.empty; HasFlag = false }

/// Whether few digits in a cost are only to be expected: a search has gone to a round x, such as a bound or a whole number.
let private isExplained (startX: float[]) (point: Point) (value: float) : bool =
    abs value < Conventional
    && point.X <> startX
    && point.X |> Array.forall (fun entry -> Double.IsInteger entry || NoiseTest.isRound [| entry |])

let private inspect (startX: float[]) (batch: Batch) (values: float[]) (known: Flags) : float[] * Flags =
    let read = batch.Reader()
    let usual (level: Level) =
        known.AtStart
        |> Option.fold (fun _ first -> abs first.Replies[(if level.IsUpper then 0 else 1)].[0]) 0.0
    let levels = Layout.levels batch
    let huge = [|
        for i, value in Array.indexed values do
            if Double.IsFinite value && abs value >= max Huge (FarAbove * usual levels[i]) then
                let point = read i
                value,
                (Key.ofPoint (point.X, point.Y) (Key.ofSeed 0), isChosen value && not (isExplained startX point value))
    |]
    let places =
        huge
        |> Array.fold
            (fun (sofar: Map<float, Key * bool>) (value, first) ->
                if sofar.ContainsKey value then sofar else sofar.Add(value, first))
            (if known.Suspects.Count < MostSuspects then known.Suspects else Map.empty)
    let chosen =
        Set [
            for value, _ in huge do
                if snd places[value] then
                    value
        ]
    let suspects =
        chosen
        + Set [
            for value, (place, _) in huge do
                if fst places[value] <> place then
                    value
        ]
    let neighbours (level: Level) =
        Array.zip levels values
        |> Array.filter (fun (own, value) -> own = level && Double.IsFinite value && not (suspects.Contains value))
        |> Array.map (snd >> abs)
    let ofUpper, ofLower = Sample.medianOr 0.0 (neighbours Upper), Sample.medianOr 0.0 (neighbours Lower)
    // A run that diverges repeats huge values too, but has then met others like them.
    let isFlag (level: Level) (value: float) =
        let beside = if level.IsUpper then ofUpper else ofLower
        let honest =
            if beside > 0.0 then beside
            elif chosen.Contains value then 0.0
            else known.Largest
        suspects.Contains value
        && max honest (usual level) > 0.0
        && abs value >= FarAbove * max honest (usual level)
    let flags = Array.map2 isFlag levels values
    let plain =
        values
        |> Array.filter (fun value ->
            Double.IsFinite value && not (abs value >= Huge && (isChosen value || suspects.Contains value)))
    Array.map2 (fun flag value -> if flag then nan else value) flags values,
    {
        known with
            Largest = max known.Largest (Vec.largest plain)
            Suspects = places
            HasFlag = known.HasFlag || Array.contains true flags
    }

/// The values with NaN for each flag. A flag is one constant at different points, or one that a person has chosen.
let screen (startX: float[]) (batch: Batch) (values: float[]) (known: Flags) : struct (float[] * Flags) =
    let largest = if Vec.isFinite values then Vec.largest values else Vec.largest (Sample.finite values)
    if largest >= Huge then
        let cleared, next = inspect startX batch values known in struct (cleared, next)
    else
        struct (values, (if largest > known.Largest then { known with Largest = largest } else known))
