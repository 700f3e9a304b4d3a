namespace Zbo.Core

/// ψ at an x: the follower's answer, and the leader's outputs there with the cost first.
type internal Trial = {
    Choice: float[]
    Reply: float[]
    /// The outputs on each of some scenarios, NaN where one failed; and their means over the others.
    OnEach: float[][]
    Readings: float[]
} with

    member this.Value: float = this.Readings[0]

/// The points that have been tried, and the x at which the follower had no answer or the black box failed.
type internal History = {
    Trials: Trial list
    Failed: float[] list
    /// These inform a surrogate, and do not count as tried.
    Earlier: Recalled list
}

[<RequireQualifiedAccess>]
module internal Trial =
    /// The leader's outputs at x and y on some scenarios. `each` has the y of each scenario, or one for all. None if all fail.
    let take (domain: Domain) (seeds: int[]) (x: float[], y: float[]) (each: float[][]) : Ask<Trial option> =
        BasePoint.replies (Domain.basePoint domain x) Upper seeds.Length (fun k -> (x, each[k % each.Length]), seeds[k])
        |> Ask.map (Array.map (Domain.completed domain Upper x))
        |> Ask.map (fun rows ->
            match Array.filter Vec.isFinite rows with
            | [||] -> None
            | finite -> Some { Choice = x; Reply = y; OnEach = rows; Readings = Sample.exactMean finite })

    /// Whether no scenario failed, so that its means can be compared with another's.
    let isWhole (trial: Trial) : bool = Array.forall Vec.isFinite trial.OnEach

    let costs (trial: Trial) : float[] = Array.map Array.head trial.OnEach

    /// What a move from one trial to another adds to ψ, on each scenario that they share.
    let rises (from: Trial) (other: Trial) : float[] =
        Seq.map2 (-) (costs other) (costs from) |> Array.ofSeq

    /// Whether one is higher than another by more than a tie, and than noise explains.
    let isAbove (tie: float) (one: Trial) (other: Trial) : bool = Sample.isAbove tie (rises other one)

    /// The one order: by how far the constraints are from being met, which is 0 where they hold, and then by value.
    let rank (violation: float) (trial: Trial) : float * float = violation, trial.Value

[<RequireQualifiedAccess>]
module internal History =
    /// The most trials, and the most failures, that are kept.
    [<Literal>]
    let Capacity = 400

    let ofTrials (trials: Trial list) : History = { Trials = trials; Failed = []; Earlier = [] }

    /// Takes in some trials, latest first. The oldest give way, but for the one that is to be kept.
    let add (kept: Trial) (found: Trial[]) (history: History) : History =
        match List.ofArray found @ history.Trials with
        | all when all.Length > Capacity -> {
            history with
                Trials = kept :: List.truncate Capacity (all |> List.filter (fun one -> one.Choice <> kept.Choice))
          }
        | all -> { history with Trials = all }

    /// The x among some that gave no value.
    let failures (choices: float[][]) (found: 'T option[]) : float[] list = [
        for x, one in Array.zip choices found do
            if one.IsNone then
                x
    ]

    let tryFind (x: float[]) (history: History) : Trial option =
        history.Trials |> List.tryFind (fun one -> one.Choice = x)

    /// Whether some constraint is broken by the same amount wherever it was read, so that no model leads to where it holds.
    let isBlind (history: History) : bool =
        match history.Trials with
        | first :: (_ :: _ as others) ->
            Seq.init (first.Readings.Length - 1) ((+) 1)
            |> Seq.exists (fun k ->
                first.Readings[k] > 0.0 && others |> List.forall (fun one -> one.Readings[k] = first.Readings[k]))
        | _ -> false

    let isTried (history: History) (x: float[]) : bool =
        (tryFind x history).IsSome || List.contains x history.Failed
