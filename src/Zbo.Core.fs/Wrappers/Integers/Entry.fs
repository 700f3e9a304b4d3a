namespace Zbo.Core

open Zbo.Core.IntegerConstants

/// What every point is valued on: the seeds that stand for random replies, and the levels that have such; and the y
/// that have mattered at other x, with the number of times that those have changed.
type internal Scenarios = { Seeds: int[]; Random: Level list; Rivals: Case list; Revision: int }

/// A trial with no fraction for an integer, and the run on the real variables that starts or has ended there.
[<NoEquality; NoComparison>]
type internal Entry = {
    Valued: Trial
    /// The follower's models, where its cost was minimised.
    Models: LevelModel option
    Polish: LocalRun
    /// The revision of the rivals that it was valued against. None once y's whole box has been searched at its x.
    Against: int option
}

/// What a search with integers goes by.
[<NoEquality; NoComparison>]
type internal LatticeTask = { Lattice: Variable[]; IsGlobal: bool; Holding: Role -> Pair -> Key -> Scheme<obj> }

/// Making and comparing entries.
[<RequireQualifiedAccess>]
module internal Entry =
    /// x stays where it is, so no probe sends a fraction.
    let private domain (context: Context) (scenarios: Scenarios) (x: float[], y: float[]) : Domain =
        let basePoint = BasePoint.create context scenarios.Seeds[0] (x, y)
        {
            Domain.create context { basePoint with Limits.OfX = { Min = x; Max = x } } with
                Scenarios = scenarios.Seeds
                Region = Everywhere
        }

    /// The follower's best answer to x, from an earlier one with its models, and from each rival.
    let respond
        (context: Context)
        (scenarios: Scenarios)
        (models: LevelModel option)
        (x: float[], y: float[])
        : Ask<Branch option> =
        let isRandom = scenarios.Random |> List.exists (_.IsUpper >> not)
        let box, rivals = (Scales.bounds context.Task).OfY, Harm.places 0 scenarios.Rivals
        let follower = {
            Follower.create context (domain context scenarios (x, y)) with
                Models = models
                IsRandom = isRandom
                FirstRadius = if rivals.Length > 0 then GlobalConstants.NearPeak else SqpConstants.WholeBox
                Closeness = Closeness
        }
        rivals
        |> Array.filter (fun rival -> BoxObjective.distance box rival y > GlobalConstants.SameBasin)
        |> Array.append [| y |]
        |> Array.map (fun start -> Follower.respond follower (x, start))
        |> Ask.all
        |> Ask.map (Array.choose id >> Array.sortBy _.Cost >> Array.tryHead)

    /// ψ at some answers of the follower's to x.
    let trial (context: Context) (scenarios: Scenarios) (x: float[]) (each: float[][]) : Ask<Trial option> =
        let seeds =
            if scenarios.Random |> List.forall _.IsLower then
                scenarios.Seeds[..0]
            else
                scenarios.Seeds
        Trial.take (domain context scenarios (x, each[0])) seeds (x, each[0]) each
        |> Harm.atWorst context.Layout scenarios.Rivals
        |> Ask.map (Option.filter Trial.isWhole)

    /// The entry for them, with a run that stands there.
    let create
        (task: LatticeTask, context: Context, scenarios: Scenarios)
        (models: LevelModel option)
        (x: float[])
        (each: float[][])
        : Ask<Entry option> =
        let y, seed = each[0], scenarios.Seeds[0]
        attempt {
            let! valued = trial context scenarios x each
            and! lower =
                match models with
                | Some own when not own.Errors.IsRandom -> Done(Some(LevelModel.values own))
                | _ when context.Layout.HasLowerCost -> BasePoint.reply (BasePoint.create context seed (x, y)) Lower
                | _ -> Done(Some [| 0.0 |])
            let first = { FirstY = y; Replies = [| valued.OnEach[0]; lower |]; FirstSeed = seed }
            return {
                Valued = valued
                Models = models
                Polish = LocalRun.opened (task.Holding Polishing (x, y) (Key.child -1 context.Key)) first
                Against = Some scenarios.Revision
            }
        }

    /// The entry at x. None if the follower has no answer there.
    let take
        (task: LatticeTask, context: Context, scenarios: Scenarios)
        (models: LevelModel option)
        (pair: Pair)
        : Ask<Entry option> =
        respond context scenarios models pair
        |> Attempt.bind (fun found -> create (task, context, scenarios) found.Solved (fst pair) found.Each)

    let choice (entry: Entry) : float[] = entry.Valued.Choice

    let value (entry: Entry) : float = entry.Valued.Value

    /// How far each entry is from meeting the leader's constraints, in their spreads. Where the referee has measured
    /// that, its word counts.
    let breaches (counts: Counts) (entries: Entry list) : Entry -> float =
        let spreads = entries |> List.map _.Valued.Readings |> Array.transpose |> Array.map Sample.deviation
        fun entry ->
            let readings = entry.Valued.Readings
            let breach (k: int) =
                let excess = counts.Excess(k, readings[k + 1])
                max 0.0 (excess / (if spreads[k + 1] > 0.0 then spreads[k + 1] else 1.0) - Met)
            let own = Array.sum (Array.init counts.Total breach)
            match LocalRun.report entry.Polish with
            | Some found when found.Found.Constraints |> List.forall (fun one -> one.Violation = 0.0) -> 0.0
            | Some _ -> max own Met
            | None -> own

    /// The entries with the answer first. The earlier of two that tie stays first.
    let ranked (counts: Counts) (entries: Entry list) : Entry list =
        let breach = breaches counts entries
        entries |> List.sortBy (fun entry -> Trial.rank (breach entry) entry.Valued)

    /// The same by their value with a penalty, which suits entries whose real variables can still move.
    let byMerit (counts: Counts) (entries: Entry list) : Entry list =
        let breach, spread = breaches counts entries, Sample.deviation [| for entry in entries -> value entry |]
        entries |> List.sortBy (fun entry -> value entry + GlobalConstants.Penalty * spread * breach entry)
