/// What the gate does to replies before a method sees them, and to a method's results before the caller does.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Intake

/// A solver's answer may pass a bound by this share of the bound's size, or of 1: six printed digits are no better.
[<Literal>]
let private Rounding = 1e-6

let private isInside (problem: Problem) (y: float[]) : bool =
    Array.forall2
        (fun own nearest -> abs (own - nearest) <= Rounding * max 1.0 (abs nearest))
        y
        (Problem.clampY problem y)

/// The rows with every cost to be minimised and every answer in its box; and each row's cost, 0 for an answer, or NaN
/// if the reply is a failure.
let read (problem: Problem) (layout: Layout) (batch: Batch) (values: float[]) : struct (float[] * float[]) =
    if values.Length = batch.Count && layout.Maximised.IsEmpty && not (Layout.hasSolver layout) then
        struct (values, values)
    else
        let row (level: Level) (reply: float[]) =
            if level.IsRespond && Ledger.isRuledOut reply[0] then
                Array.create reply.Length Ledger.ruledOut, 0.0
            elif not (Vec.isFinite reply) then
                reply, nan
            elif level.IsRespond then
                let y, padding = Array.splitAt layout.Answers reply
                Array.append (Problem.clampY problem y) padding, (if isInside problem y then 0.0 else nan)
            else
                let cost = if Layout.isMaximised level layout then -reply[0] else reply[0]
                Array.updateAt 0 cost reply, cost
        let rows, costs =
            Array.map2 row (Layout.levels batch) (Array.chunkBySize (values.Length / batch.Count) values)
            |> Array.unzip
        struct (Array.concat rows, costs)

/// The factor that turns the leader's cost into the caller's value.
let sign (layout: Layout) : float =
    if Layout.isMaximised Upper layout then -1.0 else 1.0

let answer (layout: Layout) (found: Answer) : Answer = { found with UpperValue = sign layout * found.UpperValue + 0.0 }

let findings (layout: Layout) (found: Findings) : Findings =
    let lower = if Layout.isMaximised Lower layout then -1.0 else 1.0
    // With one cost, the follower's value is the leader's.
    let own =
        found.LowerValue
        |> Option.filter (fun _ -> not layout.IsWorstCase)
        |> Option.map (fun value -> lower * value + 0.0)
    {
        Findings.map (id, id, fun value -> sign layout * value + 0.0) found with
            LowerValue = own
    }

let assessment (layout: Layout) (found: Assessment) : Assessment =
    if sign layout > 0.0 then
        found
    else
        {
            found with
                Answer = answer layout found.Answer
                UpperCost = found.UpperCost |> Option.map (fun cost -> 0.0 - cost)
                Hypergradient = found.Hypergradient |> Option.map (Vec.scale -1.0)
        }
