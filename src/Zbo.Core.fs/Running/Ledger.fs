namespace Zbo.Core

open System

/// The evaluations made. Failed ones count among the upper and lower too.
[<Struct>]
type Tally = {
    /// The evaluations of the leader's cost.
    UpperCalls: int64
    /// Those of the follower's cost, and the calls of its solver.
    LowerCalls: int64
    /// How many of all these failed.
    FailedCalls: int64
} with

    /// All evaluations.
    member this.Calls: int64 = this.UpperCalls + this.LowerCalls

/// An evaluation that gave no finite number.
type Failure = {
    /// What was asked for.
    FailedLevel: Level
    /// The x of the point.
    FailedX: float[]
    /// Its y.
    FailedY: float[]
    /// Its seed.
    FailedSeed: int
}

/// Batches in a row in which every point of a level failed, and the points in them.
[<Struct>]
type internal Streak = { Batches: int; Points: int }

/// What the gate knows of failures.
type internal Trouble = {
    Streaks: Map<Level, Streak>
    /// Rises when retries succeed and falls when they do not, so that a region that always fails is not retried.
    Credit: int
    Latest: Failure option
    /// The solver has said of some x that the follower has no answer there.
    HasRuledOut: bool
}

/// Counting evaluations and failures.
[<RequireQualifiedAccess>]
module internal Ledger =
    let calm: Trouble = { Streaks = Map.empty; Credit = 16; Latest = None; HasRuledOut = false }

    /// The value of a call that crashed or timed out, as against one that answered with a failure: a NaN of its own.
    let lost: float = BitConverter.Int64BitsToDouble(BitConverter.DoubleToInt64Bits nan ||| 0x1057L)

    let isLost (value: float) : bool =
        BitConverter.DoubleToInt64Bits value = BitConverter.DoubleToInt64Bits lost

    /// The answer of a solver that finds no y for its x. That is no failure, and so another NaN of its own.
    let ruledOut: float = BitConverter.Int64BitsToDouble(BitConverter.DoubleToInt64Bits nan ||| 0x1FEAL)

    let isRuledOut (value: float) : bool =
        BitConverter.DoubleToInt64Bits value = BitConverter.DoubleToInt64Bits ruledOut

    let count (batch: Batch) (failed: int) (tally: Tally) : Tally = {
        UpperCalls = tally.UpperCalls + int64 batch.Uppers
        LowerCalls = tally.LowerCalls + int64 (batch.Count - batch.Uppers)
        FailedCalls = tally.FailedCalls + int64 failed
    }

    let failedIndices (values: float[]) : int[] =
        if Vec.isFinite values then
            [||]
        else
            [|
                for i in 0 .. values.Length - 1 do
                    if not (Double.IsFinite values[i]) then
                        i
            |]

    let record (batch: Batch) (failed: int[]) (wasRetry: bool) (trouble: Trouble) : Trouble =
        if failed.Length = 0 && trouble.Credit = calm.Credit && trouble.Streaks.IsEmpty then
            trouble
        else
            let failures = Batch.subset failed batch
            let extend (streaks: Map<Level, Streak>) (level: Level, asked: int, lost: int) =
                if asked = 0 then
                    streaks
                elif lost < asked then
                    streaks.Remove level
                else
                    let streak = defaultArg (streaks.TryFind level) { Batches = 0; Points = 0 }
                    streaks.Add(level, { Batches = streak.Batches + 1; Points = streak.Points + lost })
            let levels = [
                Upper, batch.Uppers, failures.Uppers
                Lower, batch.Count - batch.Uppers, failures.Count - failures.Uppers
            ]
            let earned =
                if wasRetry then 4 * (batch.Count - failed.Length) - failed.Length
                elif failed.Length = 0 then 1
                else 0
            let describe (index: int) =
                let point = batch.Reader () index
                {
                    FailedLevel = point.Level
                    FailedX = Array.copy point.X
                    FailedY = Array.copy point.Y
                    FailedSeed = point.Seed
                }
            {
                trouble with
                    Streaks = List.fold extend trouble.Streaks levels
                    Credit = Math.Clamp(trouble.Credit + earned, -8, calm.Credit)
                    Latest = Array.tryLast failed |> Option.map describe |> Option.orElse trouble.Latest
            }

    /// Whether a level has failed for so long that going on would waste the budget.
    let isHopeless (trouble: Trouble) : bool =
        not trouble.Streaks.IsEmpty
        && trouble.Streaks |> Map.exists (fun _ s -> s.Batches >= 40 || (s.Batches >= 8 && s.Points >= 1000))

    /// Whether a level was still failing when the run ended.
    let isFailing (trouble: Trouble) : bool =
        trouble.Streaks |> Map.exists (fun _ streak -> streak.Batches >= 8)
