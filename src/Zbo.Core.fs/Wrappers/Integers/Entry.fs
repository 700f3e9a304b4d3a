namespace Zbo.Core

/// A point that has been valued, and the run on the continuous variables that starts or has ended there.
[<NoEquality; NoComparison>]
type internal Entry = { Valued: Valuation; Polish: LocalRun }

/// Comparing entries.
[<RequireQualifiedAccess>]
module internal Entry =
    /// A constraint holds within this share of its spread over the entries.
    [<Literal>]
    let private Met = 1e-6

    /// A constraint that is broken by its spread weighs this many times the cost's.
    [<Literal>]
    let private Penalty = 10.0

    let choice (entry: Entry) : float[] = fst entry.Valued.At

    let value (entry: Entry) : float = (Valuation.readings entry.Valued)[0]

    /// What a move from one entry to another adds to ψ, scenario by scenario. Values from before any noise was known have one.
    let rises (from: Entry) (other: Entry) : float[] =
        Seq.map2 (fun (a: float[]) (b: float[]) -> b[0] - a[0]) from.Valued.OnEach other.Valued.OnEach
        |> Array.ofSeq

    let hasEnded (entry: Entry) : bool = LocalRun.hasEnded entry.Polish

    /// How far each entry is from meeting the leader's constraints, in their spreads. Where the referee has measured
    /// that, its word counts.
    let breaches (counts: Counts) (entries: Entry list) : Entry -> float =
        let spreads =
            entries
            |> List.map (_.Valued >> Valuation.readings)
            |> Array.transpose
            |> Array.map Sample.deviation
        fun entry ->
            let readings = Valuation.readings entry.Valued
            let breach (k: int) =
                let excess = if k < counts.Inequalities then readings[k + 1] else abs readings[k + 1]
                max 0.0 (excess / (if spreads[k + 1] > 0.0 then spreads[k + 1] else 1.0) - Met)
            let own = Array.sum (Array.init counts.Total breach)
            match LocalRun.report entry.Polish with
            | Some found when found.Found.Constraints |> List.forall (fun one -> one.Violation = 0.0) -> 0.0
            | Some _ -> max own Met
            | None -> own

    /// The entries with the answer first: the feasible ones by their value, and then the others by their breach. The
    /// earlier of two that tie stays first.
    let ranked (counts: Counts) (entries: Entry list) : Entry list =
        let breach = breaches counts entries
        entries |> List.sortBy (fun entry -> breach entry, value entry)

    /// The same by their value with a penalty, which suits entries whose continuous variables can still move.
    let byMerit (counts: Counts) (entries: Entry list) : Entry list =
        let breach, spread = breaches counts entries, Sample.deviation [| for entry in entries -> value entry |]
        entries |> List.sortBy (fun entry -> value entry + Penalty * spread * breach entry)
