namespace Zbo.Core

/// Where a local run has come to, with the leader's cost there.
[<NoEquality; NoComparison>]
type internal LocalSolution = {
    Run: LocalRun
    /// The rivals to whose side it kept from crossing.
    Cuts: Branch list
    /// That cost on each of the judging scenarios.
    Judged: float[]
    /// The runs that came here; none for a pair that was only passed on the way.
    Hits: int
    /// A run has started or gone on from here.
    IsLeft: bool
    /// The refutations in a row that led to its start.
    Depth: int
} with

    member this.Value: float = Probes.meanOfFinite this.Judged

/// Valuing pairs on the same scenarios, so that they can be compared.
[<RequireQualifiedAccess>]
module internal LocalSolution =
    /// ψ at a run's pair on the judging scenarios. A noisy follower's y is off, so there the run's correction goes in.
    let private judged (problem: GlobalProblem) (run: LocalRun) : Ask<float[]> =
        let x, y = LocalRun.pair run
        if problem.OfFollower |> Option.exists _.Errors.IsRandom then
            Observed.take
                (Domain.basePoint problem.Domain (Array.append x y))
                (LocalRun.known run).Correction.Value
                (problem.Judges, true)
                (x, y)
            |> Ask.map _.Values.Lagrangians
        else
            GlobalProblem.judged problem Upper x y

    /// A run's pair with its cost. None if it is infeasible or fails.
    let ofRun (problem: GlobalProblem) (hits: int, depth: int) (run: LocalRun) : Ask<LocalSolution option> =
        if LocalRun.isFeasible run then
            judged problem run
            |> Ask.map (Some >> Option.filter (Array.exists System.Double.IsFinite))
            |> Attempt.map (fun values -> {
                Run = run
                Cuts = []
                Judged = values
                Hits = hits
                IsLeft = false
                Depth = depth
            })
        else
            Done None

    /// A pair at which no run has ended.
    let passedBy
        (context: Context)
        (problem: GlobalProblem)
        (depth: int)
        (pair: float[] * float[])
        : Ask<LocalSolution option> =
        Exchange.standing context pair |> Attempt.bind (ofRun problem (0, depth))
