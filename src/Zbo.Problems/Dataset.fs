namespace Zbo.Problems

open System
open System.Collections.Generic
open System.Globalization
open System.IO
open MathNet.Numerics.LinearAlgebra
open MathNet.Numerics.Statistics
open Zbo.Core

/// Rows of features, each with a target.
[<Sealed>]
type Dataset private (rows: float[][], targets: float[], names: string[]) =
    do
        if rows.Length = 0 || rows.Length <> targets.Length then
            invalidArg (nameof targets) $"There are {rows.Length} rows of features and {targets.Length} targets."
        if not (Vec.isFinite targets && Array.forall Vec.isFinite rows) then
            invalidArg "features" "Every feature and target must be finite."

    /// The caller's data, with one row of features for each target.
    new(features: Matrix<float>, targets: IEnumerable<float>) =
        Dataset(features.ToRowArrays(), Array.ofSeq targets, Array.init features.ColumnCount (fun j -> $"feature {j}"))

    member internal _.Rows: float[][] = rows

    member internal _.Labels: float[] = targets

    /// The features, as a copy.
    member _.Features: Matrix<float> = Matrix<float>.Build.DenseOfRowArrays rows

    /// The targets.
    member _.Targets: IReadOnlyList<float> = Array.AsReadOnly targets

    /// The names of the features.
    member _.Names: IReadOnlyList<string> = Array.AsReadOnly names

    /// Some consecutive rows.
    member _.Slice(start: int, count: int) : Dataset =
        Dataset(Array.sub rows start count, Array.sub targets start count, names)

    /// The rows in a random order.
    member _.Shuffled(seed: int) : Dataset =
        let order =
            Array.init rows.Length id |> Array.sortBy (fun i -> Key.uniform (Key.child i (Key.ofSeed seed)))
        Dataset(order |> Array.map (Array.get rows), order |> Array.map (Array.get targets), names)

    /// Features shifted and scaled by their mean and standard deviation in the reference data.
    member _.StandardisedBy(reference: Dataset) : Dataset =
        let moments = [| for column in Array.transpose reference.Rows -> Statistics.MeanStandardDeviation column |]
        let standardise (value: float) (struct (mean: float, deviation: float)) =
            if deviation > 0.0 then (value - mean) / deviation else 0.0
        Dataset(rows |> Array.map (fun row -> Array.map2 standardise row moments), targets, names)

    member internal _.Map(feature: float -> float, target: float -> float) : Dataset =
        Dataset(Array.map (Array.map feature) rows, Array.map target targets, names)

    static member private Embedded(name: string) : Dataset =
        use reader = new StreamReader(typeof<Dataset>.Assembly.GetManifestResourceStream name)
        let lines =
            reader.ReadToEnd().Split('\n', StringSplitOptions.RemoveEmptyEntries)
            |> Array.map _.Trim().Split(',')
        let table =
            lines[1..] |> Array.map (Array.map (fun cell -> Double.Parse(cell, CultureInfo.InvariantCulture)))
        let width = lines[0].Length - 1
        Dataset(table |> Array.map (Array.take width), Array.map Array.last table, Array.take width lines[0])

    /// Breast Cancer Wisconsin (Diagnostic), 569 × 30: Wolberg, Mangasarian, Street and Street, 1993. CC BY 4.0.
    static member BreastCancer() : Dataset = Dataset.Embedded "breast-cancer.csv"

    /// Optical Recognition of Handwritten Digits, 1,797 × 64: Alpaydin and Kaynak, 1998. CC BY 4.0.
    static member Digits() : Dataset = Dataset.Embedded "digits.csv"
