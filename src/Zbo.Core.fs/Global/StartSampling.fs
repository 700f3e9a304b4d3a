/// The search of the leader's box for new starts.
[<RequireQualifiedAccess>]
module internal Zbo.Core.StartSampling

open Zbo.Core.GlobalConstants

/// ψ, with the follower solved from each of some answers, and from one at random if it is known to have rivals.
let objective
    (context: Context)
    (problem: GlobalProblem)
    (answers: float[][], hasRivals: bool)
    : BoxObjective<float[]> =
    let look (key: Key) (place: float[]) =
        let x = Region.project context.Task.XRegion place
        let atRandom =
            if hasRivals then
                Sample.latinHypercube (GlobalProblem.boxOf InY problem) 1 (Key.child -1 key)
            else
                [||]
        attempt {
            let! best =
                GlobalProblem.branches
                    { context with Key = key }
                    problem
                    TrialCloseness
                    x
                    (Array.append answers atRandom)
                |> Ask.map Array.tryHead
            let! height = GlobalProblem.height problem problem.OfLeader x best.Reply
            return height, best.Reply
        }
    let held = (1 + answers.Length) * Domain.size problem.Domain * Domain.size problem.Domain
    { Extent = GlobalProblem.boxOf InX problem; Look = look; Abreast = Dense.MostHeld / held }

let private restarts (found: SamplePoint<float[]>[]) : Restart list = [
    for one in Array.truncate LeaderStarts found -> Restart.at (one.Place, one.Seen) one.Merit 0
]

/// A pass of smoothing in a window. Gives the trend's minimum, the local minima of the sample, and the next window.
let smooth (objective: BoxObjective<float[]>) (key: Key) (window: Box) : Ask<Restart list * Restart list * Box option> =
    Smoothing.pass objective (LeaderPerVariable * (window.Min.Length + 1)) key window
    |> Ask.map (fun (sample, centre, next) ->
        restarts (Option.toArray centre), restarts (BoxObjective.localMinima window 2 sample), next)

/// The lowest dips on lines through a known x.
let scan (objective: BoxObjective<float[]>) (key: Key) (x: float[], value: float) : Ask<Restart list> =
    BoxObjective.scan objective (x, value) LeaderOnLine key |> Ask.map restarts

/// Pairs at random. They need no feasible follower, so they reach domains that a sample misses.
let atRandom (context: Context) (problem: GlobalProblem) (key: Key) : Restart list =
    let ys =
        if problem.OfFollower.IsSome then
            Sample.latinHypercube (GlobalProblem.boxOf InY problem) (2 * LeaderStarts) (Key.child 1 key)
        else
            Array.create (2 * LeaderStarts) context.Task.StartY
    [
        for pair in Array.zip (Sample.latinHypercube (GlobalProblem.boxOf InX problem) ys.Length (Key.child 0 key)) ys ->
            Restart.at pair infinity 0
    ]
