namespace Zbo.Core

open Zbo.Core.GlobalConstants

/// A pair from which to run Auto's loop.
type internal Restart = {
    From: float[] * float[]
    /// ψ there, or infinity where y is not the follower's answer.
    KnownValue: float
    /// The rivals to whose side the run must not cross.
    Against: Branch list
    /// The refutations in a row that led to it.
    Refutations: int
}

[<RequireQualifiedAccess>]
module internal Restart =
    let at (pair: float[] * float[]) (value: float) (refutations: int) : Restart = {
        From = pair
        KnownValue = value
        Against = []
        Refutations = refutations
    }

/// A pair that the leader would like, where the follower prefers a rival answer; and an x at which it may not.
type internal RefutedStart = { Liked: Restart; Rival: float[]; Anchor: float[] }

/// What is known of ψ at the caller's start.
type internal StartValue =
    | Unexamined
    | AtLeast of float
    /// The follower's best answer there has been looked for.
    | Searched

/// What a global search knows, and what it has still to try.
[<NoEquality; NoComparison>]
type internal Multistart = {
    Problem: GlobalProblem
    Archive: LocalSolution list
    Refuted: LocalSolution list
    /// The latest pair whose follower withstood the search, and that breaks a constraint of the leader's.
    Infeasible: LocalRun option
    HasRivals: bool
    /// The two costs have been tested for being one.
    IsClassified: bool
    /// The latest answers that have refuted a pair, which every later challenge tries.
    Refuters: float[] list
    AtStart: StartValue
    /// The work in hand, and the starts that wait for the end of a cycle of sampling for starts.
    Unchallenged: LocalSolution list
    RefutedStarts: RefutedStart list
    Queue: Restart list
    Deferred: Restart list
    /// Where the next pass of smoothing samples, unless it starts from the whole box.
    Window: Box option
    /// The rounds of sampling for starts so far, and those made when a new optimum was last found.
    Rounds: int
    FruitfulAt: int
    /// The evaluations that a local run may take, those of the dearest challenge, and those spent on going on with the best run.
    Allowance: float
    ChallengeCost: float
    Refined: float
}

/// Reading and updating the search, with no evaluation.
[<RequireQualifiedAccess>]
module internal Multistart =
    let start (problem: GlobalProblem) (allowance: float) (first: LocalSolution option) : Multistart = {
        Problem = problem
        Archive = []
        Refuted = []
        Infeasible = None
        HasRivals = false
        IsClassified = false
        Refuters = []
        AtStart = Unexamined
        Unchallenged = Option.toList first
        RefutedStarts = []
        Queue = []
        Deferred = []
        Window = None
        Rounds = 0
        FruitfulAt = 0
        Allowance = allowance
        ChallengeCost = 0.0
        Refined = 0.0
    }

    /// Whether a value would be a new best.
    let isRecord (search: Multistart) (value: float) : bool =
        search.Archive |> List.forall (fun known -> value < known.Value - Archive.tie search.Problem)

    /// The pairs that have withstood a challenge, with the answer first. The exchange method challenges its own, so a
    /// budget that ends before their second challenge does not lose them.
    let optima (search: Multistart) : LocalSolution list =
        let problem = search.Problem
        let hasWithstood (one: LocalSolution) =
            problem.IsZeroSum
            && not (LocalRun.known one.Run).Found.WorstCases.IsEmpty
            && not (List.exists (Archive.isSame problem (LocalRun.pair one.Run)) search.Refuted)
        List.foldBack (Archive.add problem) (List.filter hasWithstood search.Unchallenged) search.Archive
        |> Archive.answers problem

    let private isElsewhere (search: Multistart) (y: float[]) (other: float[]) : bool =
        search.Problem.OfFollower.IsSome
        && BoxObjective.distance (GlobalProblem.boxOf InY search.Problem) y other > SameBasin

    /// The follower's answers from which trials are solved: the best pair's, and refuted ones that would be better.
    let answers (search: Multistart) : float[][] =
        let keep (kept: float[] list) (y: float[]) =
            if List.forall (isElsewhere search y) kept then kept @ [ y ] else kept
        List.truncate 1 search.Archive @ (search.Refuted |> List.filter (_.Value >> isRecord search))
        |> List.map (_.Run >> LocalRun.pair >> snd)
        |> List.fold keep []
        |> List.truncate (1 + TrackedBranches)
        |> Array.ofList

    /// The y that are known to matter: the follower's best at some refuted pairs, and the best pair's worst cases.
    let rivals (search: Multistart) : float[][] = [|
        yield! search.Refuters
        for best in List.truncate 1 search.Archive do
            for one in (LocalRun.known best.Run).Found.WorstCases -> one.Y
    |]

    /// Notes that runs have started from some pairs.
    let leave (starts: Restart list) (search: Multistart) : Multistart =
        let left (one: LocalSolution) = {
            one with
                IsLeft = one.IsLeft || starts |> List.exists (fun start -> start.From = LocalRun.pair one.Run)
        }
        { search with Archive = List.map left search.Archive }

    /// Takes in where a run has come to. Only a pair that is news waits for a challenge.
    let record (search: Multistart) (found: LocalSolution) : Multistart =
        let problem, isSame = search.Problem, Archive.isSame search.Problem (LocalRun.pair found.Run)
        // Under noise few runs end, so there a pause is as good as an end.
        let isOnItsWay =
            not (LocalRun.hasEnded found.Run)
            && not (GlobalProblem.isRandom problem || isRecord search found.Value)
        if isOnItsWay || Archive.covers problem found search.Archive then
            { search with Archive = Archive.credit problem found search.Archive }
        elif
            found.Cuts.IsEmpty
            && found.Hits > 0
            && List.exists isSame search.Refuted
            && not (List.exists isSame search.Archive)
        then
            search
        else
            { search with Unchallenged = Archive.add problem found search.Unchallenged }

    /// Takes in a challenge. `other` is the pair that the leader likes best among the better and the tied answers.
    let settle (known: Multistart) (one: LocalSolution, found: Challenged, other: LocalSolution option) : Multistart =
        let search, problem, (x, y) =
            { known with HasRivals = known.HasRivals || found.HasRivals }, known.Problem, LocalRun.pair one.Run
        let movedOn (reply: float[]) (search: Multistart) =
            let restart =
                other
                |> Option.fold
                    (fun _ liked -> Restart.at (LocalRun.pair liked.Run) liked.Value)
                    (Restart.at (x, reply) infinity)
            {
                search with
                    Archive = Option.foldBack (Archive.add problem) other search.Archive
                    Queue = if one.Depth < Deepest then restart (one.Depth + 1) :: search.Queue else search.Queue
            }
        match found.Better, other with
        | None, Some liked when liked.Value < one.Value - Archive.tie problem -> movedOn y search
        | None, _ ->
            let isNew =
                search.Archive
                |> List.forall (fun old ->
                    old.Hits = 0
                    || abs (old.Value - one.Value) > Archive.tie problem && not (Archive.isSame problem (x, y) old))
            {
                search with
                    Archive = Archive.add problem one search.Archive
                    FruitfulAt = if isNew then search.Rounds else search.FruitfulAt
            }
        | Some better, _ when isElsewhere search better.Reply y ->
            let refuted = {
                Liked = { Restart.at (x, y) one.Value (one.Depth + 1) with Against = one.Cuts }
                Rival = better.Reply
                Anchor = one.Run.Runs.Task.StartX
            }
            // A pair in the same place may have withstood its challenge by luck.
            let doubted, sound = search.Archive |> List.partition (Archive.isSame problem (x, y))
            {
                movedOn better.Reply { search with Archive = sound } with
                    Unchallenged = doubted @ search.Unchallenged
                    Refuters = List.truncate TrackedBranches (better.Reply :: search.Refuters)
                    Refuted = List.truncate MostArchived (one :: search.Refuted)
                    RefutedStarts =
                        if one.Depth < Deepest && not problem.IsZeroSum then
                            refuted :: search.RefutedStarts
                        else
                            search.RefutedStarts
            }
        | Some better, _ -> movedOn better.Reply search

    /// Whether new starts have stopped finding anything: for a cycle, and for as long as they did find something. While
    /// the count of optima and runs suggests that more are hidden (Boender and Rinnooy Kan, 1987), it takes three cycles.
    let isExhausted (search: Multistart) : bool =
        let reached = search.Archive |> List.filter (fun one -> one.Hits > 0)
        let optima, runs = float (reached.Length + search.Refuted.Length), float (List.sumBy _.Hits reached)
        let isCovered = runs > 1.0 && optima * (optima + 1.0) < Unseen * runs * (runs - 1.0)
        search.Rounds % Cycle = 0
        && search.Rounds - search.FruitfulAt >= max ((if isCovered then 1 else 3) * Cycle) search.FruitfulAt
