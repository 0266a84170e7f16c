//! A matrix as a program makes and reads it.

use std::fmt;

use bytes::Bytes;

use super::dense::{Entry, Matrix, Number, view, within_limit};
use super::file;
use crate::Error;

impl Matrix {
    /// Takes the entries row by row.
    pub fn from_integers(rows: usize, columns: usize, entries: Vec<i64>) -> Result<Self, Error> {
        Self::filled(rows, columns, entries)
    }

    /// The same for floats.
    pub fn from_floats(rows: usize, columns: usize, entries: Vec<f64>) -> Result<Self, Error> {
        Self::filled(rows, columns, entries)
    }

    /// Reads the content of a `.npy` file.
    pub fn from_npy(content: Bytes) -> Result<Self, Error> {
        file::from_npy(content).map_err(|cause| Error::Input(format!("the array {cause}")))
    }

    /// How many rows it has.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// How many columns it has.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The entries row by row, if they are integers.
    pub fn to_integers(&self) -> Option<Vec<i64>> {
        (self.number == Number::Integer).then(|| view(&self.data).into_owned())
    }

    /// The entries row by row. Integers beyond 2⁵³ are rounded.
    pub fn to_floats(&self) -> Vec<f64> {
        match self.number {
            Number::Integer => view::<i64>(&self.data).iter().map(|&it| it as f64).collect(),
            _ => view(&self.data).into_owned(),
        }
    }

    fn filled<T: Entry>(rows: usize, columns: usize, entries: Vec<T>) -> Result<Self, Error> {
        if rows.checked_mul(columns) != Some(entries.len()) {
            let found = entries.len();
            return Err(Error::Input(format!("{found} entries make no {rows}×{columns} matrix")));
        }
        Ok(Self::new(rows, columns, entries))
    }

    /// Refuses in a factor what the readers of files refuse.
    pub(super) fn check(&self, side: &str) -> Result<(), String> {
        within_limit(self.rows as u64, self.columns as u64)?;
        let floats = if self.number == Number::Integer { &[][..] } else { &self.data };
        match view::<f64>(floats).iter().position(|entry| !entry.is_finite()) {
            Some(at) => {
                let (row, column) = (at / self.columns + 1, at % self.columns + 1);
                Err(format!("row {row}, column {column} of the {side} factor is not finite"))
            }
            None => Ok(()),
        }
    }
}

impl<const ROWS: usize, const COLUMNS: usize> From<[[i64; COLUMNS]; ROWS]> for Matrix {
    fn from(rows: [[i64; COLUMNS]; ROWS]) -> Self {
        Self::new(ROWS, COLUMNS, rows.as_flattened().to_vec())
    }
}

impl<const ROWS: usize, const COLUMNS: usize> From<[[f64; COLUMNS]; ROWS]> for Matrix {
    fn from(rows: [[f64; COLUMNS]; ROWS]) -> Self {
        Self::new(ROWS, COLUMNS, rows.as_flattened().to_vec())
    }
}

impl fmt::Debug for Matrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}×{} ", self.rows, self.columns)?;
        match self.number {
            Number::Integer => view::<i64>(&self.data).fmt(f),
            _ => view::<f64>(&self.data).fmt(f),
        }
    }
}
