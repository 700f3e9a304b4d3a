namespace Zbo.Core

/// Where a local run has come to, with the leader's cost there.
[<NoEquality; NoComparison>]
type internal Arrival = {
    Run: LocalRun
    /// The rivals to whose side it kept from crossing.
    Cuts: Branch list
    /// That cost on each of the judging scenarios.
    Judged: float[]
    /// The runs that came here; none for a pair that was only passed on the way.
    Arrivals: int
    /// A run has started or gone on from here.
    IsLeft: bool
    /// The refutations in a row that led to its start.
    Depth: int
} with

    member this.Value: float = Probes.meanOfFinite this.Judged

/// Valuing pairs on the same scenarios, so that they can be compared.
[<RequireQualifiedAccess>]
module internal Arrival =
    /// ψ at a run's pair on the judging scenarios. A noisy follower's y is off, so there the run's correction goes in.
    let private judged (terrain: Terrain) (run: LocalRun) : Ask<float[]> =
        let x, y = LocalRun.pair run
        if terrain.OfFollower |> Option.exists _.Errors.IsRandom then
            Observed.take
                (Domain.spot terrain.Ground (Array.append x y))
                (LocalRun.known run).Correction.Value
                (terrain.Judges, true)
                (x, y)
            |> Ask.map _.Values.Lagrangians
        else
            Terrain.judged terrain Upper x y

    /// A run's pair with its cost. None if it is infeasible or fails.
    let ofRun (terrain: Terrain) (arrivals: int, depth: int) (run: LocalRun) : Ask<Arrival option> =
        if LocalRun.isFeasible run then
            judged terrain run
            |> Ask.map (Some >> Option.filter (Array.exists System.Double.IsFinite))
            |> Attempt.map (fun values -> {
                Run = run
                Cuts = []
                Judged = values
                Arrivals = arrivals
                IsLeft = false
                Depth = depth
            })
        else
            Done None

    /// A pair at which no run has ended.
    let passedBy (context: Context) (terrain: Terrain) (depth: int) (pair: float[] * float[]) : Ask<Arrival option> =
        LocalRun.start context pair |> Attempt.bind (ofRun terrain (0, depth))
