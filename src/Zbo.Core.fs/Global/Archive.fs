namespace Zbo.Core

open Zbo.Core.GlobalConstants

/// The pairs whose follower has withstood a global search, best first.
[<RequireQualifiedAccess>]
module internal Archive =
    let tie (problem: GlobalProblem) : float =
        let model = problem.OfLeader
        LeaderTie * LevelModel.span model
        + Sample.significant * (LevelModel.noise problem.Domain model)[0] / sqrt (float problem.Judges.Length)

    let isSame (problem: GlobalProblem) (x: float[], y: float[]) (known: LocalSolution) : bool =
        let ownX, ownY = LocalRun.pair known.Run
        // Of equal peaks, any may be the answer's.
        let inY =
            if problem.OfFollower.IsSome && not problem.IsZeroSum then
                BoxObjective.distance (GlobalProblem.boxOf InY problem) y ownY
            else
                0.0
        max (BoxObjective.distance (GlobalProblem.boxOf InX problem) x ownX) inY
        < (if GlobalProblem.isRandom problem then SameUnderNoise else SamePlace)

    let isConverged (candidate: LocalSolution) : bool =
        LocalRun.verdict candidate.Run |> Option.exists _.IsConverged

    /// Lower is better. Of two that tie, one that passed the local checks is.
    let private rank (problem: GlobalProblem) (candidate: LocalSolution) : float =
        candidate.Value - (if isConverged candidate then tie problem else 0.0)

    /// Under noise the lower value may be luck, and the longer run is the better.
    let private standing (one: LocalSolution) : bool * float = isConverged one, one.Run.Spent

    /// Adds a pair. Of two in one place the better stays, with the hits of both. A run that has gone on replaces itself.
    let add (problem: GlobalProblem) (candidate: LocalSolution) (archive: LocalSolution list) : LocalSolution list =
        let isEarlier (one: LocalSolution) =
            obj.ReferenceEquals(one.Run.Runs, candidate.Run.Runs)
        let same, others =
            archive
            |> List.filter (isEarlier >> not)
            |> List.partition (isSame problem (LocalRun.pair candidate.Run))
        let all = same @ [ candidate ]
        let kept =
            if GlobalProblem.isRandom problem then
                List.maxBy standing all
            else
                // A y that is a little off can lower the leader's cost, so the checks count for more than the value.
                all |> List.minBy (fun one -> not (isConverged one), one.Value)
        { kept with Hits = List.sumBy _.Hits all; IsLeft = List.exists _.IsLeft all } :: others
        |> List.sortBy (rank problem)
        |> List.truncate MostArchived

    /// The pairs with the answer first. Under noise a short run's y is off, which can make its value fiction, so the
    /// answer is the best run that has converged or is mature.
    let answers (problem: GlobalProblem) (archive: LocalSolution list) : LocalSolution list =
        let longest = archive |> List.fold (fun most one -> max most one.Run.Spent) 0.0
        let isMature (one: LocalSolution) =
            isConverged one || one.Run.Spent >= Mature * longest
        match List.tryFindIndex isMature archive with
        | Some k when GlobalProblem.isRandom problem -> archive[k] :: List.removeAt k archive
        | _ -> archive

    /// Counts a pair's hits for the known pair in its place, if there is one.
    let credit (problem: GlobalProblem) (candidate: LocalSolution) (archive: LocalSolution list) : LocalSolution list =
        match archive |> List.tryFindIndex (isSame problem (LocalRun.pair candidate.Run)) with
        | Some k -> List.updateAt k { archive[k] with Hits = archive[k].Hits + candidate.Hits } archive
        | None -> archive

    /// Whether a pair adds nothing but a hit, so that it needs no challenge.
    let covers (problem: GlobalProblem) (candidate: LocalSolution) (archive: LocalSolution list) : bool =
        let merged = add problem candidate archive
        let isLevel (one: LocalSolution) =
            abs (one.Value - candidate.Value) <= tie problem && (isConverged one || not (isConverged candidate))
        not (merged |> List.exists (fun one -> obj.ReferenceEquals(one.Run, candidate.Run)))
        || (List.filter isLevel archive).Length >= MostTies
